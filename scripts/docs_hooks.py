"""What the site adds: case keys from their schema, source files, and typeset mathematics."""

import html
import re
from pathlib import Path
from typing import Any, get_type_hints

from latex2mathml.converter import convert
from mkdocs.structure.files import File, InclusionLevel

from qnm_fenicsx.cases import materials, structure, study, table

TABLES = {
    "[stack]": structure.StackTable,
    "Each of the stack's layers": structure.LayerTable,
    "[crystal]": structure.CrystalTable,
    **{f'[[shapes]] of type "{name}"': schema for name, (schema, _) in structure.SHAPES.items()},
    "[geometry]": structure.GeometryTable,
    "[light]": study.LightTable,
    "[second_light]": study.SecondLightTable,
    "[dipole]": study.DipoleTable,
    "[modes]": study.ModesTable,
    "[spectrum]": study.SpectrumTable,
    "[mesh]": study.MeshTable,
    "[solver]": study.SolverTable,
    "A material with an index or an epsilon": materials.MediumTable,
    "A material by name": materials.NamedTable,
    "A material from a file": materials.MediumDataTable,
    "A Sellmeier glass": materials.SellmeierTable,
    "A uniaxial crystal": materials.UniaxialTable,
    "A sheet": materials.SheetTable,
    "A sheet from a file": materials.SheetDataTable,
    "A sheet from a thin film": materials.FilmTable,
    "Drude graphene": materials.GrapheneTable,
    "Kubo graphene": materials.KuboTable,
    "A medium's pole": materials.PoleTable,
    "A sheet's pole": materials.SheetPoleTable,
    "A zincblende tensor": materials.ZincblendeTable,
    "A monolayer's tensor": materials.MonolayerTable,
}
ROOT = Path(__file__).parents[1]
SOURCE = re.compile(r"\]\(\.\./(qnm_fenicsx/[\w/]+\.py)\)")
MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _keys(title: str, schema: Any) -> str:
    kinds = {id(kind): name for name, kind in vars(table).items() if hasattr(kind, "__metadata__")}
    rows = [f"## {title}", "", "| Key | Value | Needed |", "| --- | --- | --- |"]
    hints = get_type_hints(schema, include_extras=True)
    for key in schema.readers:
        kind = kinds.get(id(hints[key]), "Unread").replace("Unread", "")
        words = re.sub(r"(?<=.)(?=[A-Z])", " ", kind).lower() or "see [Case files](case-files.md)"
        rows.append(f"| `{key}` | {words} | {'' if hasattr(schema, key) else 'yes'} |")
    return "\n".join(rows)


def on_files(files: Any, config: Any) -> Any:
    """A page for each source file that the manual links to."""
    for path in sorted(
        {p for page in ROOT.glob("docs/*.md") for p in SOURCE.findall(page.read_text())}
    ):
        listing = f"# {path}\n\n```python\n{(ROOT / path).read_text()}```\n"
        files.append(
            File.generated(
                config, f"{path}.md", content=listing, inclusion=InclusionLevel.NOT_IN_NAV
            )
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = SOURCE.sub(r"](\1.md)", markdown)
    return markdown.replace("<!-- keys -->", "\n\n".join(map(_keys, TABLES, TABLES.values())))


def on_page_content(page_html: str, **_: Any) -> str:
    """As MathML, which browsers draw with no script and no network."""

    def typeset(match: re.Match[str]) -> str:
        formula = convert(
            html.unescape(match[2]), display="block" if match[1] == "div" else "inline"
        )
        return f'<{match[1]} style="overflow-x: auto; margin: 0.8em 0">{formula}</{match[1]}>'

    return MATH.sub(typeset, page_html)
