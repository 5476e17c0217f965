"""`electrosense status`, `finish` and `delete`."""

from datetime import date, datetime
from typing import Annotated

import typer
from typer import Argument, Option

from electrosense import InputError
from electrosense.errors import not_found
from electrosense.protocol.resources import ListedState, ScanCard, Sort, only_refusal
from electrosense_client.address import DEFAULT_URL
from electrosense_client.cli import options
from electrosense_client.cli.terminal import out, print_json, printable, report, say, table
from electrosense_client.conclusions import name_of, nothing_fits
from electrosense_client.rest import Client

LIST = "The list"
COLUMNS = "id", "name", "started", "state", "best match", "frames", "finished"


def status(
    scan_id: Annotated[str | None, Argument(help="Without one, every scan is listed")] = None,
    method: options.Method = None,
    inverse: options.Inverse = None,
    ignorance: options.Ignorance = None,
    scores: options.Scores = None,
    search: Annotated[
        str | None, Option(help="Words in the id, the name or the best match", rich_help_panel=LIST)
    ] = None,
    state: Annotated[ListedState | None, Option(rich_help_panel=LIST)] = None,
    finished: Annotated[
        bool | None, Option("--finished/--unfinished", rich_help_panel=LIST)
    ] = None,
    sort: Annotated[Sort | None, Option(rich_help_panel=LIST)] = None,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
    as_json: options.AsJson = False,
    check: options.Check = False,
) -> None:
    """Show a scan's verdict, or list the scans."""
    if check and scan_id is None:
        raise InputError("bad_request", "--check needs a scan's id")
    is_filtered = bool(search or state) or finished is not None
    if scan_id is not None and (is_filtered or sort):
        raise InputError(
            "bad_request", "searching, filtering and sorting are for the list: give no id"
        )
    with Client(url, token=token) as client:
        if scan_id is not None:
            report(client.status(scan_id, method, inverse, ignorance, scores), as_json, check)
            return
        cards = client.scans(search=search, state=state, finished=finished, sort=sort)
    if as_json:
        print_json(list(cards))
    elif cards:
        out.print(table(None, COLUMNS, map(_row, cards)))
    elif is_filtered:
        say("No scan matches.")
    else:
        say("No scans yet. `electrosense simulate` starts one.")


def _row(card: ScanCard) -> tuple[object, ...]:
    state = "refused" if only_refusal(card) else card.state
    match = card.best_match
    if len(card.objects) > 1:
        match = ", ".join(map(name_of, card.objects))
    elif card.objects and nothing_fits(card.objects[0]):
        match = None
    started = datetime.fromtimestamp(card.created)
    refused = f" ({card.refused_frames} refused)" if card.refused_frames else ""
    return (
        card.id,
        card.name,
        f"{started:%H:%M}" if started.date() == date.today() else started.date(),
        card.error.code if card.error else state,
        match,
        f"{card.frames}{refused}",
        "yes" if card.finished else "no",
    )


def finish(
    scan_id: str,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
    as_json: options.AsJson = False,
    check: options.Check = False,
) -> None:
    """Close a scan to more frames, and show its verdict."""
    with Client(url, token=token) as client:
        report(client.finish(scan_id), as_json, check)


def delete(
    scan_id: str,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask first")] = False,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Delete a scan and its frames for good."""
    with Client(url, token=token) as client:
        if not (yes or _is_confirmed(_card(client, scan_id))):
            raise InputError("bad_request", "nothing was deleted; --yes deletes without asking")
        client.delete(scan_id)
    say(f"Deleted {scan_id}")


def _card(client: Client, scan_id: str) -> ScanCard:
    """From the list, which also has the scans that cannot be loaded."""
    for card in client.scans(search=scan_id[:64], wait=False):
        if card.id == scan_id:
            return card
    raise not_found(scan_id)


def _is_confirmed(card: ScanCard) -> bool:
    name = f" ({printable(card.name)})" if card.name else ""
    frames = f"{card.frames:,} frame{'s' * (card.frames != 1)}"
    try:
        return typer.confirm(f"Delete {card.id}{name} and its {frames} for good?", err=True)
    except typer.Abort:  # there is nobody to ask
        return False
