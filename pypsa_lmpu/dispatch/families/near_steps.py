"""Long offer curves, of which a window holds only the steps near each unit's output.

A curve is cut into a few *stretches* a slot. Those at the output are single steps. Further off, a
stretch joins many steps at their mean price, so the model's cost is nowhere below the true one and
the same outputs are feasible. A solution stands only if every unit's price lies on its true curve,
which makes it the optimum of the problem with every step. If not, the curves are cut anew.
"""

from __future__ import annotations

import numpy as np

# Where stretches begin, in steps from the one at the output and from the one at the unit's price.
FROM_OUTPUT = np.array([-16, -4, -1, 0, 1, 4, 16])
FROM_PRICE = np.array([-1, 0, 1])
