"""Functions of a matrix that is not Hermitian, each checked on random vectors."""
