"""Plain typed values. Nothing here imports the rest of the project."""
