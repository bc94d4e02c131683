"""The solvers. Nothing here is public: use `smpc.solve`."""
