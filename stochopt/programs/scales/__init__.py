"""The NPMLE's program on each scale, a file each. `catalogue.formulate` picks one."""
