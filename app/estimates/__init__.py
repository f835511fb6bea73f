"""Error bars. `bars.analyse` puts together these steps, which docs/error-bars.md explains:

- `enriched`: solve again at a higher degree;
- `indicator`: measure each solution's error in each cell;
- `unresolved`: measure what quadrature misses of the data;
- `bounds`: gather those as residuals, and weigh them by the dual problems of `goals`;
- `propagation`: weigh them for all figures at once, where duals would cost too much;
- `clashes`: find the flows that are infinite.
"""
