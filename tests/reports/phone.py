"""What every page must do on a phone and on paper, measured in the browser."""

import re

PAPER_PX = round((210 - 2 * 14) / 25.4 * 96)  # A4 less its margins
_OVERFLOWS = """() => [document.documentElement, ...document.querySelectorAll(".table")]
    .filter((box) => box.scrollWidth > box.clientWidth + 1).map((box) => box.innerText.slice(0, 60))"""
# Pictures are drawn at 150 dots to the inch, with lettering of 8.5 points or more.
_LETTERING_PX = """() => [...document.querySelectorAll(".chart > img, .panels > img")].filter((one) => one.offsetWidth)
    .map((one) => 8.5 / 72 * 150 * one.offsetWidth / one.naturalWidth)"""


def check_phone_and_paper(page, path):
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 400, "height": 800})
    page.goto(path.as_uri())
    assert page.evaluate(_OVERFLOWS) == []
    lettering_px = page.evaluate(_LETTERING_PX)
    assert len(lettering_px) >= page.locator(".chart").count()
    assert min(lettering_px, default=9) >= 9
    for box in page.locator(".all input:visible").all():
        box.check()
    assert page.evaluate(_OVERFLOWS) == []
    assert page.locator("td:not(.tick):not(details td):not(:visible)").count() == 0

    page.reload()
    page.set_viewport_size({"width": PAPER_PX, "height": 1000})
    page.emulate_media(media="print")
    assert page.evaluate(_OVERFLOWS) == []
    assert page.locator("th:not(details th):not(:visible), .panels:visible").count() == 0


def printed_pages(page):
    page.emulate_media(media="print")
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True)))
