"""The trim: the equilibrium that the user gives, or that is solved for, and the check that it is one."""
