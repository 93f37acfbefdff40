"""The matrix outside the package: files, pickles and classical generators."""
