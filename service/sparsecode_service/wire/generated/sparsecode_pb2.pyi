from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class StopReason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    STOP_REASON_UNSPECIFIED: _ClassVar[StopReason]
    STOP_REASON_RESIDUAL: _ClassVar[StopReason]
    STOP_REASON_SPARSITY: _ClassVar[StopReason]
    STOP_REASON_EXHAUSTED: _ClassVar[StopReason]
    STOP_REASON_OPTIMAL: _ClassVar[StopReason]
STOP_REASON_UNSPECIFIED: StopReason
STOP_REASON_RESIDUAL: StopReason
STOP_REASON_SPARSITY: StopReason
STOP_REASON_EXHAUSTED: StopReason
STOP_REASON_OPTIMAL: StopReason

class Array(_message.Message):
    __slots__ = ("dtype", "shape", "data")
    DTYPE_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    dtype: str
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    def __init__(self, dtype: _Optional[str] = ..., shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ...) -> None: ...

class RegisterDictionaryRequest(_message.Message):
    __slots__ = ("dict_id", "matrix", "layout", "dtype", "normalize", "atom_names", "offset")
    DICT_ID_FIELD_NUMBER: _ClassVar[int]
    MATRIX_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    DTYPE_FIELD_NUMBER: _ClassVar[int]
    NORMALIZE_FIELD_NUMBER: _ClassVar[int]
    ATOM_NAMES_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    dict_id: str
    matrix: Array
    layout: str
    dtype: str
    normalize: bool
    atom_names: _containers.RepeatedScalarFieldContainer[str]
    offset: Array
    def __init__(self, dict_id: _Optional[str] = ..., matrix: _Optional[_Union[Array, _Mapping]] = ..., layout: _Optional[str] = ..., dtype: _Optional[str] = ..., normalize: _Optional[bool] = ..., atom_names: _Optional[_Iterable[str]] = ..., offset: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class RegisterDictionaryResponse(_message.Message):
    __slots__ = ("dictionary", "created")
    DICTIONARY_FIELD_NUMBER: _ClassVar[int]
    CREATED_FIELD_NUMBER: _ClassVar[int]
    dictionary: Dictionary
    created: bool
    def __init__(self, dictionary: _Optional[_Union[Dictionary, _Mapping]] = ..., created: _Optional[bool] = ...) -> None: ...

class Dictionary(_message.Message):
    __slots__ = ("id", "signal_length", "n_atoms", "dtype", "normalize", "digest", "created_at", "warnings", "has_atom_names", "has_offset", "atom_names", "offset")
    ID_FIELD_NUMBER: _ClassVar[int]
    SIGNAL_LENGTH_FIELD_NUMBER: _ClassVar[int]
    N_ATOMS_FIELD_NUMBER: _ClassVar[int]
    DTYPE_FIELD_NUMBER: _ClassVar[int]
    NORMALIZE_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    CREATED_AT_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    HAS_ATOM_NAMES_FIELD_NUMBER: _ClassVar[int]
    HAS_OFFSET_FIELD_NUMBER: _ClassVar[int]
    ATOM_NAMES_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    id: str
    signal_length: int
    n_atoms: int
    dtype: str
    normalize: bool
    digest: str
    created_at: str
    warnings: _containers.RepeatedScalarFieldContainer[str]
    has_atom_names: bool
    has_offset: bool
    atom_names: _containers.RepeatedScalarFieldContainer[str]
    offset: Array
    def __init__(self, id: _Optional[str] = ..., signal_length: _Optional[int] = ..., n_atoms: _Optional[int] = ..., dtype: _Optional[str] = ..., normalize: _Optional[bool] = ..., digest: _Optional[str] = ..., created_at: _Optional[str] = ..., warnings: _Optional[_Iterable[str]] = ..., has_atom_names: _Optional[bool] = ..., has_offset: _Optional[bool] = ..., atom_names: _Optional[_Iterable[str]] = ..., offset: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class DictionaryRequest(_message.Message):
    __slots__ = ("dict_id",)
    DICT_ID_FIELD_NUMBER: _ClassVar[int]
    dict_id: str
    def __init__(self, dict_id: _Optional[str] = ...) -> None: ...

class ListDictionariesRequest(_message.Message):
    __slots__ = ("limit", "after")
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    limit: int
    after: str
    def __init__(self, limit: _Optional[int] = ..., after: _Optional[str] = ...) -> None: ...

class ListDictionariesResponse(_message.Message):
    __slots__ = ("dictionaries", "damaged", "next")
    class Damaged(_message.Message):
        __slots__ = ("id", "detail")
        ID_FIELD_NUMBER: _ClassVar[int]
        DETAIL_FIELD_NUMBER: _ClassVar[int]
        id: str
        detail: str
        def __init__(self, id: _Optional[str] = ..., detail: _Optional[str] = ...) -> None: ...
    DICTIONARIES_FIELD_NUMBER: _ClassVar[int]
    DAMAGED_FIELD_NUMBER: _ClassVar[int]
    NEXT_FIELD_NUMBER: _ClassVar[int]
    dictionaries: _containers.RepeatedCompositeFieldContainer[Dictionary]
    damaged: _containers.RepeatedCompositeFieldContainer[ListDictionariesResponse.Damaged]
    next: str
    def __init__(self, dictionaries: _Optional[_Iterable[_Union[Dictionary, _Mapping]]] = ..., damaged: _Optional[_Iterable[_Union[ListDictionariesResponse.Damaged, _Mapping]]] = ..., next: _Optional[str] = ...) -> None: ...

class DeleteDictionaryResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Alias(_message.Message):
    __slots__ = ("name", "dictionary")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DICTIONARY_FIELD_NUMBER: _ClassVar[int]
    name: str
    dictionary: str
    def __init__(self, name: _Optional[str] = ..., dictionary: _Optional[str] = ...) -> None: ...

class SetAliasResponse(_message.Message):
    __slots__ = ("alias", "created")
    ALIAS_FIELD_NUMBER: _ClassVar[int]
    CREATED_FIELD_NUMBER: _ClassVar[int]
    alias: Alias
    created: bool
    def __init__(self, alias: _Optional[_Union[Alias, _Mapping]] = ..., created: _Optional[bool] = ...) -> None: ...

class AliasRequest(_message.Message):
    __slots__ = ("name",)
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class ListAliasesRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListAliasesResponse(_message.Message):
    __slots__ = ("aliases",)
    ALIASES_FIELD_NUMBER: _ClassVar[int]
    aliases: _containers.RepeatedCompositeFieldContainer[Alias]
    def __init__(self, aliases: _Optional[_Iterable[_Union[Alias, _Mapping]]] = ...) -> None: ...

class DeleteAliasResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class EncodeRequest(_message.Message):
    __slots__ = ("dict_id", "signals", "n_nonzero_coefs", "max_residual", "max_relative_residual", "tol", "layout", "solver", "digest", "selection", "mask", "nonnegative", "groups", "return_path", "algorithm", "alpha", "l2", "exclude")
    DICT_ID_FIELD_NUMBER: _ClassVar[int]
    SIGNALS_FIELD_NUMBER: _ClassVar[int]
    N_NONZERO_COEFS_FIELD_NUMBER: _ClassVar[int]
    MAX_RESIDUAL_FIELD_NUMBER: _ClassVar[int]
    MAX_RELATIVE_RESIDUAL_FIELD_NUMBER: _ClassVar[int]
    TOL_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    SOLVER_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    SELECTION_FIELD_NUMBER: _ClassVar[int]
    MASK_FIELD_NUMBER: _ClassVar[int]
    NONNEGATIVE_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    RETURN_PATH_FIELD_NUMBER: _ClassVar[int]
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    ALPHA_FIELD_NUMBER: _ClassVar[int]
    L2_FIELD_NUMBER: _ClassVar[int]
    EXCLUDE_FIELD_NUMBER: _ClassVar[int]
    dict_id: str
    signals: Array
    n_nonzero_coefs: _containers.RepeatedScalarFieldContainer[int]
    max_residual: _containers.RepeatedScalarFieldContainer[float]
    max_relative_residual: _containers.RepeatedScalarFieldContainer[float]
    tol: _containers.RepeatedScalarFieldContainer[float]
    layout: str
    solver: str
    digest: str
    selection: str
    mask: Array
    nonnegative: bool
    groups: Array
    return_path: bool
    algorithm: str
    alpha: _containers.RepeatedScalarFieldContainer[float]
    l2: _containers.RepeatedScalarFieldContainer[float]
    exclude: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, dict_id: _Optional[str] = ..., signals: _Optional[_Union[Array, _Mapping]] = ..., n_nonzero_coefs: _Optional[_Iterable[int]] = ..., max_residual: _Optional[_Iterable[float]] = ..., max_relative_residual: _Optional[_Iterable[float]] = ..., tol: _Optional[_Iterable[float]] = ..., layout: _Optional[str] = ..., solver: _Optional[str] = ..., digest: _Optional[str] = ..., selection: _Optional[str] = ..., mask: _Optional[_Union[Array, _Mapping]] = ..., nonnegative: _Optional[bool] = ..., groups: _Optional[_Union[Array, _Mapping]] = ..., return_path: _Optional[bool] = ..., algorithm: _Optional[str] = ..., alpha: _Optional[_Iterable[float]] = ..., l2: _Optional[_Iterable[float]] = ..., exclude: _Optional[_Iterable[int]] = ...) -> None: ...

class Codes(_message.Message):
    __slots__ = ("indptr", "indices", "coefficients", "residual_norms", "stop_reasons", "n_atoms", "digest", "solver", "path", "dictionary")
    INDPTR_FIELD_NUMBER: _ClassVar[int]
    INDICES_FIELD_NUMBER: _ClassVar[int]
    COEFFICIENTS_FIELD_NUMBER: _ClassVar[int]
    RESIDUAL_NORMS_FIELD_NUMBER: _ClassVar[int]
    STOP_REASONS_FIELD_NUMBER: _ClassVar[int]
    N_ATOMS_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    SOLVER_FIELD_NUMBER: _ClassVar[int]
    PATH_FIELD_NUMBER: _ClassVar[int]
    DICTIONARY_FIELD_NUMBER: _ClassVar[int]
    indptr: Array
    indices: Array
    coefficients: Array
    residual_norms: Array
    stop_reasons: Array
    n_atoms: int
    digest: str
    solver: str
    path: Array
    dictionary: str
    def __init__(self, indptr: _Optional[_Union[Array, _Mapping]] = ..., indices: _Optional[_Union[Array, _Mapping]] = ..., coefficients: _Optional[_Union[Array, _Mapping]] = ..., residual_norms: _Optional[_Union[Array, _Mapping]] = ..., stop_reasons: _Optional[_Union[Array, _Mapping]] = ..., n_atoms: _Optional[int] = ..., digest: _Optional[str] = ..., solver: _Optional[str] = ..., path: _Optional[_Union[Array, _Mapping]] = ..., dictionary: _Optional[str] = ...) -> None: ...

class DecodeRequest(_message.Message):
    __slots__ = ("dict_id", "codes")
    DICT_ID_FIELD_NUMBER: _ClassVar[int]
    CODES_FIELD_NUMBER: _ClassVar[int]
    dict_id: str
    codes: Codes
    def __init__(self, dict_id: _Optional[str] = ..., codes: _Optional[_Union[Codes, _Mapping]] = ...) -> None: ...

class DecodeResponse(_message.Message):
    __slots__ = ("signals",)
    SIGNALS_FIELD_NUMBER: _ClassVar[int]
    signals: Array
    def __init__(self, signals: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...
