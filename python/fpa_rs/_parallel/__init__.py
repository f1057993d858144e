"""The processes and threads that work on one problem."""
