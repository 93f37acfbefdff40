"""Constants that decide speed, and never whether a result is right.

``python -m asv_bench.calibrate crossover`` checks the ones that were fitted.
"""

# The leaves of a compressed matrix. An operator takes a product for each row of a leaf.
LEAF_SIZE, OPERATOR_LEAF_SIZE = 64, 32
# Entries of one operand in a chunk. A megabyte keeps temporaries in the cache and
# makes Python's share of the time small.
CHUNK_ENTRIES = 2**17
# The same for a step of the pass up, which has far more Python in it.
STEP_ENTRIES = 2**19
# Nodes of equal rank share their LAPACK calls. One more stack costs about this many
# microseconds; equal_rank_runs weighs that against the cost of spare directions.
STACK_OVERHEAD = 800.0
# Spare directions of a sparse matrix cost less, so a stack counts for more.
SPARSE_STACK_OVERHEAD = 4 * STACK_OVERHEAD
# Below this many bytes read, handing work to threads costs more than it saves.
THREADED_BYTES = 2**25
# Visiting a node in Python takes as long as this many multiplications in a product.
VISIT_COST = 50_000
# A task's lowest level holds at most this many entries, which bounds its memory.
MOST_TASK_ENTRIES = 2**20
# Work is the sum of the cubes of that level's sizes. Python's share outweighs a second
# core in tasks below the first amount, and further cores below the second.
LEAST_TASK_WORK, TASK_WORK = 2**22, 2**24
# A sweep takes this many times as long as other passes. Above the leaves, its blocks
# are about this large plus its number of terms, even if A's own are tiny.
SWEEP_COST, TYPICAL_SIZE = 8, 24
# Below these ranks, the top of the tree is mostly Python, which threads slow down.
LIGHT_RANK, LIGHT_SWEEP_RANK = 48, 16
# Copying results of up to this many entries into one stack costs less than it saves.
SMALL_STACK = 2**13
# From this size on, BLAS's own threads speed up a node that runs alone.
THREADED_BLAS_SIZE = 384
# Up to this many diagonals on either side, LAPACK is far cheaper than the tree.
NARROW_BAND = 64
# A product of bands stays exact up to this many diagonals. Beyond, compression pays.
EXACT_DIAGONALS = 17
# A null space up to this dimension is cheaper to take out than a sweep is.
SMALL_NULL_SPACE = 48
# Up to this rank, loops over the columns beat one LAPACK call per small matrix.
LOOP_RANK = 4
# Up to this size, sharpening a node's basis saves as much time as it takes.
SHARPEN_SIZE = 60
# A node that could shed no more directions than this is passed up as it is.
NOT_WORTH_REDUCING = 4
# So is a small node if the function's degree is too high for it to shrink, and a large
# one if the degree makes its blocks cost more than its parent's eigenvalues.
SMALL_NODE, LARGE_NODE = 40, 256
# The weighted blocks of the nodes in hand hold at most this many entries.
BLOCK_ENTRIES = 2**20
# A degree or a rank of this share of max_rank puts the result's ranks in doubt.
RISKY_RANK = 1 / 8
# The sweep is the faster route while rank · degree stays below this many columns at
# this size, times this power of the size. That is a fit to timings of banded matrices.
CROSSOVER_COLUMNS, CROSSOVER_SIZE, CROSSOVER_POWER = 26, 256, 2.7
# From this length on, a list of functions has ranks that planning need not confirm.
LONG_LIST = 8
# In units where a dense eigvalsh takes n³: a sweep, for each row, function and rank;
# and the eigenvalues of a band, for each n² and diagonal.
WORK_PER_ROW, BAND_ROWS = 1e5, 150
# SIMD lanes beat LAPACK on blocks up to this size for each lane that is filled, and
# never above the second. Jacobi's SVD counts with this multiple of its columns.
LANE_SIZE, LARGEST_IN_LANES, JACOBI_COST = 40, 128, 2
# A sweep's blocks may be this much larger, as its NumPy twin has far more Python.
SWEEP_LANE_BONUS = 20
# A wide task ends on this many nodes, so that its top levels still fill the lanes. A
# narrow one ends on the second number, if one root would not do.
TASK_ROOTS, FEW_ROOTS = 16, 3
# A product's tasks end on fewer, as all that lies above them is held at once.
PRODUCT_ROOTS = 4
# A compiled product with a vector takes a thread for each of these many bytes, and
# its tasks are the subtrees below this many levels.
MATVEC_BYTES, MATVEC_TOP_LEVELS = 2**21, 5
# Up to this many rows, a compiled fit that stops at the rank beats LAPACK's whole QR.
MOST_FITTED = 256
# A product keeps this much of its subtrees between passes, and forms the rest anew.
KEPT_BYTES = 2**27
# Lanes beat BLAS on products of up to this many multiplications, in stacks this long.
LANE_PRODUCT, LANE_COUNT = 2**11, 32
# From this rank on, and above this size, bases that select rows are held as indices.
INDEXED_RANK, INDEXED_SIZE = 8, 48
# From this rank on, a diagonal is cheaper from shifted inverses than from the sweep.
POLE_RANK = 24
# In units where a dense eigh takes n³: each degree of a function takes this multiple
# of the cubes of the nodes' sizes, and a node's Python counts as the second number.
POLE_COST, POLE_NODE_WORK = 2, 2e6
# Poles run side by side if this multiple of the matrix's size is free for each.
POLE_MEMORY = 6
# The rows of bases that one batch of scattered entries holds have this many entries.
POINTWISE_ENTRIES = 2**23
# An iteration may pass a lower max_rank on its way, up to this.
PASSING_RANK = 256
# Its next step takes this multiple of an iterate's memory.
STEP_MEMORY = 6
# It merges the leaves once their ranks reach this share of their size.
FULL_LEAVES = 0.6
# Ranks that grow by this factor with each squaring are those of a wave, and go on so.
WAVE_GROWTH = 1.6
# The powers of a band of up to this many diagonals are cheaper in sparse arithmetic.
PADE_DIAGONALS = 5
# Shifted inverses are added up until their ranks total this, and then recompressed.
SUMMED_RANK = 16
# The length of a progress bar for Newton's iteration.
USUAL_STEPS = 10
# A long first step costs as much as this many squarings more than a short one.
STIFF_SAVING = 3
# No matrix larger than this is ever made dense.
LARGEST_DENSE = 4000
# Beyond this size, all eigenvalues of a band would keep a Ctrl-C waiting for minutes.
LARGEST_BAND = 50_000
# LAPACK beats slicing the spectrum up to this size, and from this share of eigenvalues.
SMALL_EIGH, MANY_EIGENVALUES = 500, 1 / 32
# A slice is solved once it has at most this many eigenvalues, of which about the second
# number on either side are not wanted. A count costs about as much as that many.
SLICE, SPARE_EIGENVALUES = 32, 3
# A slice whose eigenvalues all lie on one side is cut this many times between attempts.
TRIMS = 6
# The arrays of eigenvectors that are held at once.
EIGENVECTOR_COPIES = 6
