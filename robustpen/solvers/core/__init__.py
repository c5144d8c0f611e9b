"""What every solver shares: columns, kernels, screening, the certificate and the path driver."""
