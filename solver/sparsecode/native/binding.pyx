# cython: language_level=3, auto_pickle=False, binding=False
"""Python's view of kernel/kernel.h. It is built once for each instruction set."""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBuffer_FillInfo, PyBuffer_Release, PyObject_GetBuffer,
)
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp cimport bool
from libcpp.memory cimport unique_ptr

import threading

import numpy as np

# Under the stable ABI, Cython would look these up anew in each call.
cdef object current_thread = threading.current_thread, main_thread = threading.main_thread
cdef object empty = np.empty
cdef object INT32 = np.dtype(np.int32), INT64 = np.dtype(np.int64)
cdef object UINT8 = np.dtype(np.uint8), FLOAT64 = np.dtype(np.float64)


cdef extern from "Python.h":
    int PyErr_CheckSignals()


ctypedef bool (*Poll)() noexcept nogil

cdef extern from "kernel.h" namespace "sparsecode" nogil:
    cdef cppclass ThreadPool:
        ThreadPool(int threads, Poll interrupted)

    cdef struct Matrix:
        const void* data
        size_t signal_length, atom_count
        bool atoms_are_rows, is_double

    cdef cppclass PerSignal[T]:
        const T* data
        size_t step

    cdef enum class Algorithm:
        kOmp, kLasso, kSimplex, kMatchingPursuit

    cdef cppclass Features:
        bool ols, nonnegative
        int width

    cdef cppclass Batch:
        size_t count
        const void* signals
        PerSignal[int32_t] max_atoms
        PerSignal[double] max_residual, max_relative_residual
        int64_t* indptr
        int32_t* indices
        void* coefficients
        double* residual_norms
        uint8_t* stops
        double cycles
        Features features
        const uint8_t* mask
        const uint8_t* group_starts
        void* path
        double min_distance
        PerSignal[int32_t] exclude
        Algorithm algorithm
        PerSignal[double] alpha, l2
        PerSignal[int32_t] max_steps

    cdef struct AtomsView:
        const void* values
        const void* energies
        const void* weights
        const int32_t* exponents
        size_t stride, bytes

    cdef cppclass NativeGram "sparsecode::Gram":
        pass

    cdef cppclass NativeKernel "sparsecode::Kernel":
        void pack(ThreadPool& pool) except +
        AtomsView view()
        size_t gram_bytes()
        bool all_finite(const void* values, size_t count)
        NativeGram* new_gram(ThreadPool& pool) except +
        void encode(const NativeGram* gram, const Batch& batch, ThreadPool& pool) except +

    NativeKernel* new_kernel(const Matrix& matrix, bool normalize, ThreadPool& pool) except +

    cdef struct Products:
        const void* gram
        size_t atom_count
        bool is_double
        const double* lengths
        const double* energies
        double epsilon

    void native_encode_products "sparsecode::encode_products"(
        const Products& products, const Batch& batch, ThreadPool& pool
    ) except +

    cdef struct Statistics:
        size_t signal_length, atom_count
        double* with_codes
        double* with_signals

    cdef struct CodedSignals:
        size_t count
        const void* signals
        const void* coefficients
        const int64_t* indptr
        const int32_t* indices
        bool is_double
        double scale

    void native_add_statistics "sparsecode::add_statistics"(
        const CodedSignals& batch, const Statistics& sums, ThreadPool& pool
    ) except +
    void native_update_atoms "sparsecode::update_atoms"(
        const Statistics& sums, void* atoms, bool is_double, bool nonnegative
    ) except +
    bool native_cpu_supports "sparsecode::cpu_supports"(const char* target)


def cpu_supports(str target):
    return native_cpu_supports(target.encode())


cdef bool poll_signals() noexcept with gil:
    # A handler's exception stays set, and is raised when the kernel has unwound.
    return PyErr_CheckSignals() != 0


cdef ThreadPool* new_pool(int threads) except NULL:
    cdef Poll poll = NULL
    if current_thread() is main_thread():
        poll = poll_signals
    return new ThreadPool(threads, poll)


cdef void* address(array, size_t count, size_t itemsize) except? NULL:
    """Where an array's data lies, once it is known to hold what the kernel will touch."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* data = view.buf
    cdef bint fits = <size_t>view.itemsize == itemsize and <size_t>view.len == count * itemsize
    PyBuffer_Release(&view)
    if not fits:
        raise TypeError(f"the kernel needs {count} values of {itemsize} bytes")
    return data


cdef class Memory:
    """Read-only bytes of a kernel, which stays alive as long as they are in use."""

    cdef object owner
    cdef const void* data
    cdef size_t size

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, <void*>self.data, self.size, 1, flags)


cdef class Gram:
    cdef unique_ptr[NativeGram] native
    cdef Kernel kernel


cdef class Kernel:
    cdef unique_ptr[NativeKernel] native
    cdef object dtype
    cdef size_t signal_length, atom_count, itemsize

    def __cinit__(self, matrix, bint atoms_are_rows, bint normalize, int threads):
        self.dtype = matrix.dtype
        self.itemsize = matrix.itemsize
        self.signal_length = matrix.shape[atoms_are_rows]
        self.atom_count = matrix.shape[not atoms_are_rows]
        cdef Matrix described = Matrix(
            address(matrix, self.signal_length * self.atom_count, self.itemsize),
            self.signal_length, self.atom_count, atoms_are_rows, self.itemsize == 8,
        )
        cdef unique_ptr[ThreadPool] pool = unique_ptr[ThreadPool](new_pool(threads))
        with nogil:
            self.native.reset(new_kernel(described, normalize, pool.get()[0]))

    def pack(self, int threads):
        cdef unique_ptr[ThreadPool] pool = unique_ptr[ThreadPool](new_pool(threads))
        with nogil:
            self.native.get().pack(pool.get()[0])

    cdef object array(self, const void* data, size_t count, dtype):
        cdef Memory memory = Memory.__new__(Memory)
        memory.owner, memory.data, memory.size = self, data, count * dtype.itemsize
        return np.frombuffer(memory, dtype)

    def arrays(self):
        cdef AtomsView view = self.native.get().view()
        cdef size_t count = self.atom_count
        return (
            self.array(view.values, count * view.stride, self.dtype).reshape(count, view.stride),
            self.array(view.exponents, count, INT32),
            self.array(view.energies, count, self.dtype),
            self.array(view.weights, count, self.dtype),
        )

    @property
    def nbytes(self):
        return self.native.get().view().bytes

    @property
    def gram_bytes(self):
        return self.native.get().gram_bytes()

    def all_finite(self, signals):
        """Unlike NumPy it takes no scratch, and for a few signals next to no time."""
        cdef size_t count = len(signals) * self.signal_length
        cdef const void* values = address(signals, count, self.itemsize)
        cdef bool finite
        if count < 100_000:  # Taking the GIL back could cost more than this does.
            return self.native.get().all_finite(values, count)
        with nogil:
            finite = self.native.get().all_finite(values, count)
        return finite

    def new_gram(self, int threads):
        cdef Gram gram = Gram.__new__(Gram)
        cdef unique_ptr[ThreadPool] pool = unique_ptr[ThreadPool](new_pool(threads))
        gram.kernel = self
        with nogil:
            gram.native.reset(self.native.get().new_gram(pool.get()[0]))
        return gram

    def encode(
        self, Gram gram, signals, max_atoms, max_residual, max_relative_residual, int threads,
        double cycles, *, bint ols=False, bint nonnegative=False, int width=1, mask=None,
        group_starts=None, path=None, double min_distance=0, exclude=None, str algorithm="omp",
        alpha=None, l2=None, max_steps=None,
    ):
        cdef const NativeGram* native_gram = NULL
        if gram is not None:
            if gram.kernel is not self:
                raise TypeError("the Gram matrix belongs to another dictionary")
            native_gram = gram.native.get()
        cdef Batch batch
        cdef size_t count = len(signals)
        batch.count = count
        batch.signals = address(signals, count * self.signal_length, self.itemsize)
        batch.features.ols, batch.features.nonnegative = ols, nonnegative
        batch.features.width = width
        batch.cycles, batch.min_distance = cycles, min_distance
        if mask is not None:
            batch.mask = <uint8_t*>address(mask, count * self.signal_length, 1)
        if group_starts is not None:
            batch.group_starts = <uint8_t*>address(group_starts, count, 1)
        if exclude is not None:
            batch.exclude.data = <int32_t*>rule(exclude, count, 4, &batch.exclude.step)
        set_algorithm(&batch, algorithm, alpha, l2, max_steps)
        set_rules(&batch, max_atoms, max_residual, max_relative_residual)
        answer = new_answer(&batch, self.dtype, path)
        cdef unique_ptr[ThreadPool] pool = unique_ptr[ThreadPool](new_pool(threads))
        with nogil:
            self.native.get().encode(native_gram, batch, pool.get()[0])
        return trimmed(&batch, answer)


def encode_products(
    gram, lengths, correlations, energies, double epsilon, max_atoms, max_residual, path,
    int threads,
):
    cdef size_t atom_count = len(gram), count = len(correlations)
    cdef Products products = Products(
        address(gram, atom_count * atom_count, gram.itemsize), atom_count, gram.itemsize == 8,
        <double*>address(lengths, atom_count, 8), <double*>address(energies, count, 8), epsilon,
    )
    cdef Batch batch
    batch.count = count
    batch.signals = address(correlations, count * atom_count, 8)
    set_rules(&batch, max_atoms, max_residual, max_residual)
    answer = new_answer(&batch, correlations.dtype, path)
    cdef unique_ptr[ThreadPool] pool = unique_ptr[ThreadPool](new_pool(threads))
    with nogil:
        native_encode_products(products, batch, pool.get()[0])
    return trimmed(&batch, answer)


def add_statistics(with_codes, with_signals, signals, codes, double scale, int threads):
    """The codes must be the kernel's own, for as many atoms as the sums have."""
    cdef Statistics sums = statistics(with_codes, with_signals)
    cdef size_t count = len(signals), size = signals.itemsize, used = codes.indptr[count]
    cdef CodedSignals batch = CodedSignals(
        count, address(signals, count * sums.signal_length, size),
        address(codes.coefficients, used, size), <int64_t*>address(codes.indptr, count + 1, 8),
        <int32_t*>address(codes.indices, used, 4), size == 8, scale,
    )
    cdef unique_ptr[ThreadPool] pool = unique_ptr[ThreadPool](new_pool(threads))
    with nogil:
        native_add_statistics(batch, sums, pool.get()[0])


def update_atoms(with_codes, with_signals, atoms, bint nonnegative):
    cdef Statistics sums = statistics(with_codes, with_signals)
    cdef size_t size = atoms.itemsize
    cdef void* values = address(atoms, sums.atom_count * sums.signal_length, size)
    with nogil:
        native_update_atoms(sums, values, size == 8, nonnegative)


cdef Statistics statistics(with_codes, with_signals) except *:
    cdef size_t count = with_signals.shape[0], length = with_signals.shape[1]
    return Statistics(
        length, count, <double*>address(with_codes, count * count, 8),
        <double*>address(with_signals, count * length, 8),
    )


cdef set_algorithm(Batch* batch, str name, alpha, l2, max_steps):
    if name == "lasso":
        batch.algorithm = Algorithm.kLasso
        batch.alpha.data = <double*>rule(alpha, batch.count, 8, &batch.alpha.step)
        batch.l2.data = <double*>rule(l2, batch.count, 8, &batch.l2.step)
    elif name == "simplex":
        batch.algorithm = Algorithm.kSimplex
    elif name == "mp":
        batch.algorithm = Algorithm.kMatchingPursuit
        batch.max_steps.data = <int32_t*>rule(max_steps, batch.count, 4, &batch.max_steps.step)
    elif name != "omp":
        raise TypeError(f"the kernel has no algorithm {name!r}")


cdef set_rules(Batch* batch, max_atoms, max_residual, max_relative_residual):
    cdef size_t count = batch.count
    batch.max_atoms.data = <int32_t*>rule(max_atoms, count, 4, &batch.max_atoms.step)
    batch.max_residual.data = <double*>rule(max_residual, count, 8, &batch.max_residual.step)
    batch.max_relative_residual.data = <double*>rule(
        max_relative_residual, count, 8, &batch.max_relative_residual.step
    )


cdef void* rule(array, size_t count, size_t itemsize, size_t* step) except? NULL:
    step[0] = array.ndim
    return address(array, count if step[0] else 1, itemsize)


cdef tuple new_answer(Batch* batch, dtype, path):
    """The arrays that the kernel writes to. Room that no signal takes is never touched."""
    cdef size_t b, most, room = 0, path_room = 0
    cdef size_t count = batch.count, width = batch.features.width, itemsize = dtype.itemsize
    for b in range(count):
        most = batch.max_atoms.data[b * batch.max_atoms.step]
        room += most
        path_room += most * (most + 1) // 2
    if path is not None:
        batch.path = address(path[: path_room * width], path_room * width, itemsize)
    indices, coefficients = empty(room, INT32), empty(room * width, dtype)
    indptr = empty(count + 1, INT64)
    norms, stops = empty(count, FLOAT64), empty(count, UINT8)
    batch.indices = <int32_t*>address(indices, room, 4)
    batch.coefficients = address(coefficients, room * width, itemsize)
    batch.indptr = <int64_t*>address(indptr, count + 1, 8)
    batch.residual_norms = <double*>address(norms, count, 8)
    batch.stops = <uint8_t*>address(stops, count, 1)
    return indptr, indices, coefficients, norms, stops


cdef tuple trimmed(Batch* batch, tuple answer):
    cdef int64_t used = batch.indptr[batch.count]
    if used < len(answer[1]):
        answer[1].resize(used, refcheck=False)
        answer[2].resize(used * batch.features.width, refcheck=False)
    return answer
