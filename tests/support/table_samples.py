"""Provides sample files for the table readers: the same orders in many forms, workbooks and benchmark files."""

import io
from datetime import date

import openpyxl

from flowdispatch.shop.model import Shop

SHOP = Shop(
    name="works",
    timezone="Asia/Jakarta",
    stages=[{"name": "cut", "machines": ["saw"]}],
    products=[
        {"name": name, "route": [{"stage": "cut", "per_unit": 0.01}]}
        for name in ("frame", 'Paku 3/4"', "Träger", "Гвоздь", "0042")
    ],
)
CLEAN_ORDERS_CSV = 'order_id,product,quantity,due\n007,Paku 3/4",2382.67,2027-03-14\nA-2,Träger,1500,2027-04-03\n'


def make_workbook(*sheets, formats=None):
    """Return an xlsx file whose sheets, "week 1" and so on, hold these rows. `formats` are by cell, such as "B4"."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"week {number}")
        for row in rows:
            sheet.append(row)
        for cell, number_format in (formats or {}).items():
            sheet[cell].number_format = number_format
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


# The orders of CLEAN_ORDERS_CSV, as different programs and people save them.
ORDER_FILE_VARIANTS = {
    "clean": CLEAN_ORDERS_CSV,
    "utf-8 mark": CLEAN_ORDERS_CSV.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN_ORDERS_CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN_ORDERS_CSV.encode("utf-16-be"),
    "code page": CLEAN_ORDERS_CSV.encode("cp1252"),
    "old mac": CLEAN_ORDERS_CSV.replace("\n", "\r"),
    "decimal commas": CLEAN_ORDERS_CSV.replace(",", ";").replace("2382.67", "2.382,67").replace("1500", "1.500"),
    "declared delimiter": "sep=|\n" + CLEAN_ORDERS_CSV.replace(",", "|"),
    "title and gaps": "Open orders, March\nPrinted;today\n\n" + CLEAN_ORDERS_CSV.replace("\n", "\n,,,\n\n"),
    "spaces": CLEAN_ORDERS_CSV.replace(",", " , "),
    "erp titles": CLEAN_ORDERS_CSV.replace("order_id,product,quantity,due", "Order No.,ITEM,Qty (pcs),Due Date"),
    "indonesian": CLEAN_ORDERS_CSV.replace("order_id,product,quantity,due", "No Pesanan,Produk,Jumlah,Jatuh Tempo"),
    "quoted": CLEAN_ORDERS_CSV.replace('007,Paku 3/4"', '="007","Paku 3/4"""').replace("1500", '"1,500"'),
    "day first": CLEAN_ORDERS_CSV.replace("2027-03-14", "14/03/2027").replace("2027-04-03", "03/04/2027"),
    "month first": CLEAN_ORDERS_CSV.replace("2027-03-14", "3/14/27").replace("2027-04-03", "4/3/27"),
    "letter case": CLEAN_ORDERS_CSV.replace("Träger", "TRA\u0308GER"),
    "pages and totals": CLEAN_ORDERS_CSV.replace("A-2", "order_id,product,quantity,due\nA-2") + "Total,,3882.67,\n",
    "printed report": "01.03.2027  Order list  1\n--------\n|Order|Item|Material|Order quantity (GMEIN)|Basic finish|\n"
    '|-------|\n|007|10|Paku 3/4"|2.382,670|14.03.2027|\n01.03.2027  Order list  2\n'
    "|A-2|20|Träger|1.500,000|03.04.2027|\n|*|||3.882,670||\nPage 2 of 2",
    "database": CLEAN_ORDERS_CSV.replace("-14", "-14 00:00:00.000").replace("-03\n", "-03 00:00:00\n")
    + ",,3882.67,\n(2 rows affected)",
    "typed": CLEAN_ORDERS_CSV.replace("007", "'007")
    .replace('4"', "4\u201d")
    .replace("1500", "1500 pcs")
    .replace("Träger", "[Träger] beam"),
    "xlsx": make_workbook(
        [["Read me"]],
        [
            ["Open orders"],
            [],
            [None, "Order", "Product", "Qty", "Due"],
            [None, 7, 'Paku 3/4"', 2382.67, date(2027, 3, 14)],
            [None, "A-2", "Träger", "1500", "3 April 2027"],
        ],
        formats={"B4": "000"},
    ),
}
OR_LIBRARY_SEPARATOR = " +++++++++\n"


def make_taillard_file(*instances):
    """Return a file in Taillard's layout. Each instance is given with a row of times for each job."""
    text = ""
    for times in instances:
        text += "number of jobs, number of machines, initial seed, upper bound and lower bound :\n"
        text += f"   {len(times)}   {len(times[0])}   12345   99   90\nprocessing times :\n"
        text += "".join(" ".join(f"{time:3}" for time in row) + "\n" for row in zip(*times, strict=True))
    return text


def make_or_library_file(**instances):
    """Return a file in OR-Library's layout, from the name and the text of each instance."""
    parts = (
        f"{OR_LIBRARY_SEPARATOR}\n instance {name}\n\n{OR_LIBRARY_SEPARATOR} A 3x2 instance (no. 1)\n{text}"
        for name, text in instances.items()
    )
    return f"Each instance has a line for each job.\n\n{''.join(parts)}\n +++++ END OF DATA +++++\n"
