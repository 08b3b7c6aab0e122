"""The crew's sheet of a leak search."""

from leakloc.messages import say
from leakloc.reports.crew.page import crew_sheet
from leakloc.reports.run import words
from leakloc.reports.run.findings import LeakFindings


def sheet(findings: LeakFindings) -> str:
    headings = {
        number: say(
            "sheet.searched_leak",
            name=words.leak_name(findings, leak),
            flow=words.flow_text(leak.flow_m3s),
            length=words.length_text(leak.zone.length_m),
        )
        for number, leak in enumerate(findings.outcome.leaks, start=1)
    }
    return crew_sheet(
        findings.routes,
        findings.street_names,
        title=say("sheet.title", name=findings.model.name),
        subtitle=words.periods_text(findings),
        lead=words.headline(findings),
        tone="alert" if findings.outcome.verdict == "leak" else "caution" if headings else "neutral",
        headings=headings if len(headings) > 1 else dict.fromkeys(headings, ""),  # the lead has said it
        identity=f"{findings.model.name} {findings.period[1].isoformat()}",
    )
