"""Flow in time, as a layer above the steady solver. docs/time.md explains these steps:

- `separation`: write the data as a few steady data, each times a function of time;
- `rational`: find the weights with which repeated steady solves add up to each time's solution;
- `initial`: the state from which it starts;
- `evolution`: do those solves, and add them up.
"""
