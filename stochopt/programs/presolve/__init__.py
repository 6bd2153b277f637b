"""Presolve: from the program as written to one whose maximum a solver can attain, and back.

Two things keep the program as written from having a maximiser.

1. The constraints may be infeasible, or leave some event no probability. In the second case the likelihood is -inf at
   every feasible point: the feasible set lies in a face of the boundary of the objective's domain, so no point is
   strictly feasible. Finding that face and working within it is facial reduction. `envelope` does it cheaply by
   propagating bounds, and `feasibility` in general by linear programs. `conflicts` names the constraints to blame.
2. The best curve may reach S = 0, which is log S = -inf. The supremum is then approached only along a direction of
   recession: a ray that stays feasible and on which the objective never falls. `recession` finds the cone of such
   directions, helped by `signs`, and the terms and rows that cease to matter along them.

`chain` runs these steps, and `restriction` cuts the program down to what is left. After the solve, `tie_break` puts
back what was taken out and picks the largest of the maximisers.
"""
