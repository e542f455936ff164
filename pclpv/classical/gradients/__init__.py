"""The same figures with their exact gradients, for the tuner.

They are sums over the modes, which are quick and can be differentiated. The judge never relies on them.
"""
