"""Error bars. `bars.estimate` puts together these steps, which docs/error-bars.md explains:

- `enriched`: solve again at a higher degree, with the dual problems of `goals`;
- `indicator`: measure each solution's error in each cell;
- `unresolved`: measure what quadrature misses of the data;
- `bounds`: weigh those errors by how much each figure feels them;
- `limits`: find what no refinement removes.
"""
