"""Counts above a floor, restored in a square-root parametrisation, which keeps them positive.

With f the data less the floor, x = s², and L the Laplacian, it minimises

    Σ ∫ (u − f) / (V + gain · u) du at u = Kx,  +  Σ λ (Ls)²

whose first term is the Poisson likelihood with read noise, or least squares if the gain is 0. V also allows for an
error in the PSF's wings. The steps are those of Nesterov (1983), each scaled by the bound on the curvature that makes
a plain step one of Richardson-Lucy.

λ is found on the way, by the evidence rule of MacKay (1992): the penalty should cost half a unit for each degree of
freedom that the data determine. It varies from place to place, so that points get sharp and extended light does not.
"""
