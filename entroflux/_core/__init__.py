"""What every room needs: errors, array types, users' functions and compilation."""
