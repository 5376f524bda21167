"""What every subpackage needs: errors, users' functions, compilation, SIMD, threads, MPI, linear solvers."""
