"""The release number. The build and the manual read it here; a test holds CITATION.cff to it."""

__version__ = "0.2.0"
