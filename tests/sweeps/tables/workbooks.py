"""Small .xlsx files, written as plain XML so that the tests need no library for it."""

import datetime as dt
import zipfile
from xml.sax.saxutils import escape

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
PACKAGE = "http://schemas.openxmlformats.org/package/2006/relationships"
# The styles 1 and 2 are the built-in formats h:mm:ss and [h]:mm:ss.
STYLES = '<cellXfs><xf numFmtId="0"/><xf numFmtId="21"/><xf numFmtId="46"/></cellXfs>'


def _cell(reference, value):
    if isinstance(value, dt.time):
        days = (3600 * value.hour + 60 * value.minute + value.second) / 86400
        return f'<c r="{reference}" s="1"><v>{days}</v></c>'
    if isinstance(value, dt.timedelta):
        return f'<c r="{reference}" s="2"><v>{value / dt.timedelta(1)}</v></c>'
    if str(value).startswith("#"):
        return f'<c r="{reference}" t="e"><f>{value}</f><v>{value}</v></c>'
    if str(value).startswith("="):  # a formula that has never been computed
        return f'<c r="{reference}"><f>{value[1:]}</f><v/></c>'
    if isinstance(value, str):
        return f'<c r="{reference}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
    return "" if value is None else f'<c r="{reference}"><v>{value!r}</v></c>'


def _row(number, values):
    cells = "".join(_cell(f"{chr(65 + i)}{number}", value) for i, value in enumerate(values))
    return f'<row r="{number}">{cells}</row>'


def _relationships(*targets):
    links = (
        f'<Relationship Id="r{i}" Type="{LINKS}/{kind}" Target="{target}"/>'
        for i, (kind, target) in enumerate(targets)
    )
    return f'<Relationships xmlns="{PACKAGE}">{"".join(links)}</Relationships>'


def write_workbook(path, sheets, hidden=(), more=""):
    """`sheets` gives the rows under each name. `more` is XML to put after the rows."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        listed = ""
        for i, (name, rows) in enumerate(sheets.items()):
            state = "hidden" if name in hidden else "visible"
            listed += f'<sheet name="{name}" sheetId="{i + 1}" state="{state}" r:id="r{i}"/>'
            data = "".join(_row(number, row) for number, row in enumerate(rows, 1))
            xml = f'<worksheet xmlns="{MAIN}"><sheetData>{data}{more}</sheetData></worksheet>'
            archive.writestr(f"xl/worksheets/{i}.xml", xml)
        book = f'<workbook xmlns="{MAIN}" xmlns:r="{LINKS}"><sheets>{listed}</sheets></workbook>'
        targets = [("worksheet", f"worksheets/{i}.xml") for i in range(len(sheets))]
        archive.writestr("xl/workbook.xml", book)
        archive.writestr("xl/styles.xml", f'<styleSheet xmlns="{MAIN}">{STYLES}</styleSheet>')
        archive.writestr("xl/_rels/workbook.xml.rels", _relationships(*targets))
        archive.writestr("_rels/.rels", _relationships(("officeDocument", "xl/workbook.xml")))
    return path
