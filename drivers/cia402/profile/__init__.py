"""The CiA 402 profile: states, modes, scaling and guards. It knows no particular fieldbus."""
