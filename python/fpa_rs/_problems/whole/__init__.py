"""Problems whose unknown is a matrix, or its factors, and responds as one block."""
