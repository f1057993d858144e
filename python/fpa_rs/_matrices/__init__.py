"""The kinds of matrix that the kernels read, and the way there from what users bring."""
