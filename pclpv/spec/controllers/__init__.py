"""The keys `controller`, `tune` and `design.controller_order`."""
