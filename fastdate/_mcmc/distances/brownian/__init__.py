"""The Hamiltonian move of the Brownian clock: ages, log rates and parameters at once."""
