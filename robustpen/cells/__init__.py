"""Missing and wrong cells of X, found and predicted from the rest of their rows."""
