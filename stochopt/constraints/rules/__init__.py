"""A file for each kind of constraint. `base.Rule` lists what one may say about itself."""
