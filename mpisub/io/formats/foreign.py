"""Files that are in no format of ours: what they look like, and what to do."""

import re

from mpisub.errors import InputError
from mpisub.io.text.textfile import TextFile, encoding_of

_EXPORT = "Export the rows as Parquet, CSV or JSON Lines"
_ARRAY = "Load it where you trust it, and save the array as .npy or safetensors"
_EMBED = "mpisub selects among vectors, sets and text: give each item's embedding as a row"
_GRAPH = "Save the graph as an edge list or as GraphML"

_BINARY = {
    rb"\x80[\x02-\x05]": ("a Python pickle, which could run code if it were opened", _ARRAY),
    rb"SQLite format 3|.{8}DUCK": ("a database", _EXPORT),
    rb"ORC\W|Obj\x01": ("an ORC or Avro file", _EXPORT),
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Office file", "Save it as .xlsx or CSV"),
    rb"RD[XAB]\d\n|X\n\x00\x00": ("an R data file", _EXPORT),
    rb"\$FL[23]@|<stata_dta>": ("an SPSS or Stata file", _EXPORT),
    rb"CDF[\x01\x02\x05]|GGUF[\x01-\x09]": ("a NetCDF or GGUF file", "Save the array as .npy"),
    rb"FPB1\r\n": ("chemfp's binary fingerprints", "Save them as .fps"),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF.*\x00|II\*\x00|ID3[\x02-\x04]": (
        "a picture or a sound", _EMBED
    ),
    rb"7z\xbc\xaf|Rar!\x1a": ("a 7-Zip or RAR archive", "Unpack it first"),
    rb"\d+ \d+\n\S+ [^\n]*[\x00-\x08]": (
        "word2vec's binary format", "Save it with gensim's save_word2vec_format(binary=False)"
    ),
}  # fmt: skip
_TEXT = {
    r"(?i)\s*<(!doctype html|html|table)\b": (
        "a web page",
        f"Download the data itself. Or: {_EXPORT}",
    ),
    r"\s*<(\?xml|!--|!DOCTYPE|[\w:]+( [\w:]+=|>\s*<))": ("XML", _EXPORT),
    r"(?im)^[ \t]*@relation\s": ("Weka's ARFF", _EXPORT),
    r"(?im)^(create table|insert into) \S+ ?(\(|values|if )": ("an SQL dump", _EXPORT),
    r"\s*(strict )?(di)?graph\b[^\n{]*\s*\{": ("a Graphviz graph", _GRAPH),
    r">\S.*\n[A-Za-z*-]{10,}\s|@\S.*\n[ACGTN]{10,}\s+\+": ("FASTA or FASTQ sequences", _EMBED),
    r" *\d+ +\d+\s*\n\S+ +[ACGTUN?-]{10}": ("a PHYLIP alignment", _EMBED),
    r"#FPC1": ("chemfp's count fingerprints", "Save them as .fps"),
    r"##fileformat=VCF|##gff-version": ("a VCF or GFF file", _EXPORT),
    r"\s*\[?\{'[^'\n]*': ": ("Python's printed dicts, not JSON", "Write them with json.dumps"),
    r"(?m)^\|? ?:?-{3,}:? ?[|+][-:|+ ]*\r?$|^\+-{3,}[-+]*\r?$": (
        "a table drawn for reading",
        _EXPORT,
    ),
    r"\{\\rtf|\s*\\(documentclass|begin\{)": ("an RTF or LaTeX document", _EXPORT),
    r"%YAML|(---\s*\n)(- )?[\w-]+:\s|- [\w-]+: .*\n  +\S|[\w-]+:\s*\n *(- | [\w-]+:\s)": (
        "YAML",
        _EXPORT,
    ),
    r"\[[\w. -]+\]+\s*\n[\w.-]+ ?=": ("a TOML or INI file", _EXPORT),
    r"#!/|-----BEGIN ": ("a script or a key", "Check the path"),
    r"ply\s+format ": ("a PLY mesh", "Save the points as .npy or CSV"),
    r"(<[^>\s]+> ){2}[<\"]|@prefix ": ("RDF triples", _GRAPH),
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
#: What markup and code have, and plain words or ids do not.
_SYNTAX = re.compile(
    r"""[{}]|^\s*\[|\[[^\]]*$|\w\(.*\)\S*[;:]\s*$|\s:?=\s"""
    r"""|</\w\w+>|["']:\s|^\s*[\w-]+:\s+\S.*[a-z] [a-z].*:"""
)


def is_binary(start: bytes) -> bool:
    if encoding_of(start, None)[0] not in (None, "utf-8"):
        return False
    return 50 * (start.count(0) + len(_CONTROL.findall(start))) > max(len(start), 50)


def refuse_pointer(name: str, start: bytes) -> None:
    """A pointer has the name of the file that it stands for, so no name is evidence against it."""
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{name}: this is a Git LFS pointer, not the data. Run `git lfs pull`.")


def refuse_foreign_binary(name: str, start: bytes, encoding: str | None) -> None:
    for pattern, (what, cure) in _BINARY.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{name}: this looks like {what}. {cure}.")
    if is_binary(start) and not encoding:
        raise InputError(
            f"{name}: this is binary data, in no format that mpisub knows. Save it as .npy, "
            "Parquet or HDF5; or, if it is .fvecs, .fbin or their kin, give it that ending."
        )


def refuse_foreign_text(file: TextFile) -> None:
    start = file.start[:4096]
    for pattern, (what, cure) in _TEXT.items():
        if (re.search if "m)" in pattern[:5] else re.match)(pattern, start):
            raise InputError(
                f"{file.name}: this looks like {what}. {cure}. "
                "If its lines are rows after all, name the format with --format."
            )


def refuse_unless_plain(file: TextFile) -> None:
    """Sets and text are what is left when nothing else fits, so they need evidence too."""
    lines = file.content[:200]
    marked = [line for line in lines if _SYNTAX.search(line.text[:300])]
    if 2 * len(marked) >= len(lines):
        raise file.error(
            marked[0].number,
            f"{marked[0].text.strip()[:40]!r} looks like markup or code, not like plain words or "
            f"ids. {_EXPORT}; or, if each line is a row, use --format sets or --format text.",
        )
