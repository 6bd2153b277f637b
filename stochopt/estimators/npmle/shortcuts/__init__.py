"""The NPMLE of the commonest problems, without writing out their whole program."""
