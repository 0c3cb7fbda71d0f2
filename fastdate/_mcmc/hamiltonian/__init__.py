"""A Hamiltonian move of all ages, the inherited rates and the skygrid, at constant distances."""
