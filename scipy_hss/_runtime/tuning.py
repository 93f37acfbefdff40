"""Constants that trade time against memory, or one method against another.

None of them makes a result more or less accurate. Those under "Limits" also decide
what is refused. ``python -m asv_bench.calibrate crossover`` checks the fitted ones.
"""

# Limits

# No matrix with more rows than this is ever made dense.
LARGEST_DENSE = 4000
# LAPACK cannot be interrupted, and takes minutes for all eigenvalues of a longer band.
LARGEST_BAND = 50_000
# The iterates of a non-Hermitian function have higher ranks than its result. They may
# reach this rank even if max_rank is lower.
PASSING_RANK = 256
# Memory checks assume that a step takes this multiple of its iterate's size, and that
# this many copies of the eigenvectors are held at once.
STEP_MEMORY, EIGENVECTOR_COPIES = 6, 6
# ADI takes at most this many steps.
ADI_STEPS = 20_000
# If each squaring multiplies the rank by this much, the exponential is taken for a
# travelling wave, whose final rank can be predicted, and refused early.
WAVE_GROWTH = 1.6
# If a function's degree or the matrix's rank exceeds this share of max_rank, one large
# node is tried before the sweep, so that a refusal comes early.
RISKY_RANK = 1 / 8

# Blocks and stacks

# The default leaf sizes. An operator needs a product for each row of a leaf.
LEAF_SIZE, OPERATOR_LEAF_SIZE = 64, 32
# The entries of one operand in a chunk. A megabyte keeps temporaries in the cache, and
# is enough work to hide Python's overhead.
CHUNK_ENTRIES = 2**17
# The same for a step of the pass up the tree, whose overhead is far higher.
STEP_ENTRIES = 2**19
# Nodes of equal rank form a stack and share their calls. One more stack costs about
# this many microseconds, which equal_rank_runs weighs against padding the ranks.
STACK_OVERHEAD = 800.0
# Padding a sparse matrix's bases is cheaper, so it is preferred more often.
SPARSE_STACK_OVERHEAD = 4 * STACK_OVERHEAD
# Neighbouring stacks with up to this many entries are copied into one.
SMALL_STACK = 2**13
# From this rank on, and above this size, bases that select rows are held as indices.
INDEXED_RANK, INDEXED_SIZE = 8, 48
# Visiting a node in Python takes as long as this many multiplications in a product.
VISIT_COST = 50_000
# Scattered entries are read in batches, whose rows of bases have this many entries.
POINTWISE_ENTRIES = 2**23
# A product of matrices keeps this much between its two passes, and recomputes the rest.
KEPT_BYTES = 2**27

# Sparse factors

# A sparse matrix gets its tree only on demand from this rank on, in an order that is
# cheap to find, and above this size.
WAITING_RANK, WAITING_SIZE = 48, 500
# The multiplications in a stage of a factorization, and the columns solved at a time.
SPARSE_STAGE_WORK, SPARSE_COLUMNS = 2**30, 32

# Tasks and threads

# A product that reads fewer bytes than this is faster on one thread.
THREADED_BYTES = 2**25
# A task's lowest level holds at most this many entries, which bounds its memory.
MOST_TASK_ENTRIES = 2**20
# A task's work is the sum of the cubes of its blocks' sizes. Two tasks need the first
# amount each to gain from a second core, and more tasks need the second.
LEAST_TASK_WORK, TASK_WORK = 2**22, 2**24
# A sweep takes this many times as long as other passes. Above the leaves, its blocks
# have about this many rows plus its number of terms, even if A's own are tiny.
SWEEP_COST, TYPICAL_SIZE = 8, 24
# Below these ranks, the top of the tree is mostly Python code, so one thread does it.
LIGHT_RANK, LIGHT_SWEEP_RANK = 48, 16
# The number of subtrees in a wide task, so that its top level still fills the SIMD
# lanes; and in a narrow task, if a single subtree would leave the tasks uneven.
TASK_ROOTS, FEW_ROOTS = 16, 3
# The same for a product, which holds all levels above its tasks in memory at once.
PRODUCT_ROOTS = 4
# From this size on, BLAS's own threads speed up a node that runs alone.
THREADED_BLAS_SIZE = 384
# A compiled product with a vector takes a thread for each of these many bytes, and
# its tasks are the subtrees below this many levels.
MATVEC_BYTES, MATVEC_TOP_LEVELS = 2**21, 5

# A shard on a cluster has at most this over the cube of the leaves' size as its number
# of leaves, but may always have the second number. Its functions take some 100 MB.
SHARD_WORK, SHARD_LEAVES = 2**28, 64
# A small matrix has about this many shards. Small chunks make them smaller, by up to
# the second factor.
FEW_SHARDS, SMALLER_SHARDS = 8, 16

# Compiled kernels

# SIMD lanes beat LAPACK on blocks up to this size for each lane that is filled, and
# never above the second. Jacobi's SVD counts with this multiple of its columns.
LANE_SIZE, LARGEST_IN_LANES, JACOBI_COST = 40, 128, 2
# The sweep's blocks may be this much larger, as its NumPy twin has more overhead.
SWEEP_LANE_BONUS = 20
# Up to this many rows, a compiled fit that stops at the rank beats LAPACK's whole QR.
MOST_FITTED = 256

# The sweep

# Up to this size, the NumPy kernels refine a node's subspace by one power iteration.
SHARPEN_SIZE = 60
# A node that could lose no more directions than this is passed up as it is.
NOT_WORTH_REDUCING = 4
# So is a node up to the first size, if the function's degree is too high for it to
# shrink; and up to the second, if its weighted blocks would cost more than they save.
SMALL_NODE, LARGE_NODE = 40, 256
# The weighted blocks that are formed at a time hold at most this many entries.
BLOCK_ENTRIES = 2**20
# A sweep takes a time in proportion to the sum of the squares of its degree and of this
# one. That and the shares below are fits to timings of bands, strips and kernels.
LEAF_DEGREE = 12
# Several functions need more weighted blocks than one. That adds the first share to the
# time, and the second over the matrix's rank: small blocks leave less to share.
SHARING_COST, LOW_RANK_SHARING_COST = 0.3, 0.8
# Evaluating each further function adds this share of a sweep of degree zero.
EVALUATION_COST = 0.1
# Its blocks add this share of the sweep itself, for a matrix and for a diagonal.
MATRIX_COST, DIAGONAL_COST = 0.15, 0.1
# Results share their bases only if their own degrees are within the first factor of
# each other, and within the second of the common one. Times within a decade just pass.
ALIKE_DEGREES, SHARED_DEGREES = 2, 3

# The choice of a route

# Up to this many diagonals on either side, LAPACK's band solvers beat the tree.
NARROW_BAND = 64
# A product of bands is kept as a band up to this many diagonals, and else compressed.
EXACT_DIAGONALS = 17
# pinv deflates a null space up to this dimension. For a larger one a sweep is faster.
SMALL_NULL_SPACE = 48
# The sweep beats a dense eigh while rank · degree stays below this many columns at
# this size, times this power of the size. That is a fit to timings of banded matrices.
CROSSOVER_COLUMNS, CROSSOVER_SIZE, CROSSOVER_POWER = 26, 256, 2.7
# Dense routines are faster up to these sizes: for a pair, for a function of a matrix
# without symmetry, and for an equation. So they are where ranks reach this share of n.
SMALL_PAIR, SMALL_GENERAL, SMALL_EQUATION, DENSE_RANK = 300, 400, 600, 1 / 10
# ADI loses to the dense method from this multiple of n² steps on. On a stiff matrix, or
# on the caller's own tree, it may always take the second number.
DENSE_STEPS, FEW_STEPS = 1 / 4000, 300
# Squaring on the tree catches up at this size already, if ‖tA‖ is below the second.
SMALL_SQUARING, SHORT_TIME = 200, 16
# Up to this size, all singular values cost less than an estimate of the largest.
SMALL_SVD = 48
# For the traces of this many functions or more, all eigenvalues are considered at once.
LONG_LIST = 8
# In units where a dense eigvalsh takes n³: the cost of a sweep, for each row, function
# and rank; and that of a band's eigenvalues, for each n² and diagonal.
WORK_PER_ROW, BAND_ROWS = 1e5, 150
# From this rank on, a diagonal is cheaper from shifted inverses than from the sweep.
POLE_RANK = 24
# In units where a dense eigh takes n³, each pole costs this multiple of the cubes of
# the nodes' sizes, plus the second number for each node.
POLE_COST, POLE_NODE_WORK = 2, 2e6
# On a mesh, it costs this much to find, and this much more for each row.
POLE_SEARCH_WORK, POLE_ROW_WORK = 5e7, 2e4
# Poles run side by side if this multiple of its factors' size is free for each.
POLE_MEMORY = 3

# Functions of other matrices

# An iteration merges pairs of leaves once their ranks reach this share of their size.
FULL_LEAVES = 0.6
# The powers of a band of up to this many diagonals are cheaper in sparse arithmetic.
PADE_DIAGONALS = 5
# Shifted inverses are added up until their ranks total this, and then recompressed.
SUMMED_RANK = 16
# The length of a progress bar for Newton's iteration.
USUAL_STEPS = 10
# The long first step of stiff.py is taken if it saves more squarings than this.
STIFF_SAVING = 3
# ADI keeps factors up to the first size, and each task vectors up to the second. It
# takes at least this many columns at a time.
ADI_FACTOR_BYTES, ADI_VECTOR_BYTES, ADI_COLUMNS = 2**29, 2**29, 4

# Eigenvalues

# LAPACK beats slicing the spectrum up to this size, and from this share of eigenvalues.
SMALL_EIGH, MANY_EIGENVALUES = 500, 1 / 32
# Up to this many eigenvalues, those nearest to zero, are refined with their vectors.
REFINED_EIGENVALUES = 64
# A slice is solved once it has at most this many eigenvalues. The second number on
# either side may be unwanted, as they cost no more than a count that excludes them.
SLICE, SPARE_EIGENVALUES = 32, 3
# If a slice's eigenvalues lie to one side, it is halved this often before the next try.
TRIMS = 6

# From this size on, a user is told if the kernels are not compiled.
ROWS_FOR_A_NOTICE = 10_000
