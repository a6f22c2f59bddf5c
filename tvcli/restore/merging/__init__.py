"""One picture from several frames, under one model: yᵢ = kᵢ ∗ warpᵢ(x) + nᵢ, with a weight for each sample.

The frames are summed into one picture with one kernel, which says all that they say of x. The pipeline restores that.
"""
