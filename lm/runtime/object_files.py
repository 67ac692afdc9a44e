"""Putting an object file that numba made into memory, ready to run.

Importing LLVM to do so takes as long as a short command, and 50 MB. On x86-64, numba's code refers
to everything by a whole address, so linking is only a matter of filling those in.
"""

import ctypes
import mmap
import os
import struct
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

_SYMBOL_TABLE, _RELOCATIONS, _NO_BITS, _UNWINDING = 2, 4, 8, 0x70000001  # ELF's kinds of section.
_WRITABLE, _ALLOCATED = 1, 2
_UNDEFINED, _COMMON = 0, 0xFFF2  # In place of a symbol's section.
_WHOLE_ADDRESS = 1  # R_X86_64_64


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    target: int
    """The section that a section of relocations applies to."""
    alignment: int
    entry_size: int


class _Symbol(NamedTuple):
    name: str
    section: int
    value: int
    """Its offset in the section. For a common symbol, its alignment."""
    size: int


class Linked(NamedTuple):
    address_of: Callable[[str], int]
    owner: Any
    """The code lasts as long as this does."""


class ObjectFile:
    """A 64-bit, little-endian ELF file."""

    def __init__(self, data: bytes) -> None:
        if not data.startswith(b"\x7fELF\2\1"):
            raise ValueError("the code is not in a known format")
        self._data, (start, count) = data, struct.unpack_from("<Q12xH", data, 40)
        headers = struct.iter_unpack("<2I4Q2I2Q", data[start : start + 64 * count])
        self._sections = list(map(_Section._make, headers))
        table = next(section for section in self._sections if section.kind == _SYMBOL_TABLE)
        names = self._content(self._sections[table.link])
        self._symbols = [
            _Symbol(names[name : names.index(0, name)].decode(), *rest)
            for name, *rest in struct.iter_unpack("<I2xH2Q", self._content(table))
        ]

    @property
    def imports(self) -> list[str]:
        return [symbol.name for symbol in self._symbols[1:] if symbol.section == _UNDEFINED]

    def link(self, imported: Mapping[str, int]) -> Linked:
        """`imported` has the address of each of the `imports`."""
        link = self._link_by_address if os.uname().machine == "x86_64" else self._link_with_llvm
        return link(imported)

    def _link_by_address(self, imported: Mapping[str, int]) -> Linked:
        sections, commons, code_size, size = self._layout()
        memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
        base = ctypes.addressof(ctypes.c_char.from_buffer(memory))
        for i, at in sections.items():
            if (section := self._sections[i]).kind != _NO_BITS:
                memory[at : at + section.size] = self._content(section)
        addresses = [
            base + sections[symbol.section] + symbol.value
            if symbol.section in sections
            else base + commons[symbol.name]
            if symbol.section == _COMMON
            else imported.get(symbol.name, 0)
            for symbol in self._symbols
        ]
        for at, kind, symbol, addend in self._relocations(sections):
            if kind != _WHOLE_ADDRESS or not addresses[symbol]:
                raise ValueError(f"the code has a relocation of the kind {kind}")
            struct.pack_into("<Q", memory, at, addresses[symbol] + addend)
        start, length = ctypes.c_void_p(base), ctypes.c_size_t(code_size)
        if ctypes.pythonapi.mprotect(start, length, mmap.PROT_READ | mmap.PROT_EXEC):
            raise OSError("the system does not let the code run")
        names = (symbol.name for symbol in self._symbols)
        return Linked(dict(zip(names, addresses, strict=True)).__getitem__, memory)

    def _link_with_llvm(self, imported: Mapping[str, int]) -> Linked:
        """Each file has an engine of its own, because the names of their symbols may clash."""
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        for name, address in imported.items():
            llvm.add_symbol(name, address)
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(self._data))
        engine.finalize_object()
        return Linked(engine.get_global_value_address, engine)

    def _layout(self) -> tuple[dict[int, int], dict[str, int], int, int]:
        """Where each section and each common symbol goes, and where the code and all of it end.

        Variables come last, on pages of their own.
        """
        end = 0

        def place(size: int, alignment: int) -> int:
            nonlocal end
            end += -end % max(1, alignment) + size
            return end - size

        def place_sections(flags: int) -> dict[int, int]:
            return {
                i: place(section.size, section.alignment)
                for i, section in enumerate(self._sections)
                if section.flags & (_ALLOCATED | _WRITABLE) == flags and section.kind != _UNWINDING
            }

        code, code_size = place_sections(_ALLOCATED), place(0, mmap.PAGESIZE)
        variables = place_sections(_ALLOCATED | _WRITABLE)
        commons = {s.name: place(s.size, s.value) for s in self._symbols if s.section == _COMMON}
        return code | variables, commons, code_size, end

    def _relocations(self, places: Mapping[int, int]) -> Iterator[tuple[int, int, int, int]]:
        """Where each applies, its kind, its symbol, and what to add to that symbol's address."""
        for section in self._sections:
            if section.kind == _RELOCATIONS and section.target in places:
                for at, kind, symbol, addend in struct.iter_unpack("<Q2Iq", self._content(section)):
                    yield places[section.target] + at, kind, symbol, addend

    def _content(self, section: _Section) -> bytes:
        return self._data[section.offset : section.offset + section.size]
