"""Large likelihoods under linear constraints, solved as a series of small programs.

Few rows bind, and a curve drops without an event at few knots. Between those, each event's drop follows from its
price: what a unit of drop there costs the other terms and the rows, all of which read the curve from then on. So the
events of a cell are held in fixed proportions, and the program on the cells is small. Its multipliers give new prices,
and so new proportions. A row joins where it is broken, a free drop where its price is negative, and a cell is cut where
the price changes fast. At the fixed point the whole program is solved, and the caller certifies it against that.
"""
