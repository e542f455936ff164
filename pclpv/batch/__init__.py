"""Many designs at once, on this machine or on a cluster. Only the calling process touches the disk."""
