from contextlib import ExitStack, contextmanager

from playwright.sync_api import expect

import isc_core as isc
from driving import EFFORT, served, split, visit


class Site:
    """One server and one page for many tests, as starting either takes seconds. A failed test's are not kept."""

    def __init__(self, command, folder, variables):
        self.folder, self._keywords = folder, {"command": [command], "cwd": folder, "env": variables}
        self.server, self.browser = ExitStack(), ExitStack()
        self._address = self._user = None
        self._plans = {}

    @property
    def address(self):
        arguments = "dashboard", "case9", "--inertia", "case9", "-k", 2, "--effort", EFFORT
        self._address = self._address or self.server.enter_context(served(*arguments, **self._keywords))
        return self._address

    @contextmanager
    def user(self, case, session):
        failures, is_sound = session.testsfailed, False
        try:
            if self._user is None:
                self._user = self.browser.enter_context(visit(self.address))
                expect(self._user.metric("verdict")).to_have_text("Viable")
            self._start_over(user := self._user, case)
            yield user
            is_sound = session.testsfailed == failures
            faults, user.faults[:] = user.faults[:], []
            assert faults == []
        finally:
            if self._user and not is_sound:
                print(self._user.faults, self._user.page.locator(".isc-page").inner_text()[:2000])
                self.close()

    def _start_over(self, user, case):
        user.opens("Island map", 1)
        user.checks(False)  # most tests need no verdict, and are quicker without
        user.chooses("case5")
        expect(user.page.locator(".isc-controls")).to_contain_text("5 buses, 1,000.0 MW")
        user.waits()  # or the last test's verdict may still be on show
        if case:
            self._open_plan(user, case)

    def _open_plan(self, user, case):
        if case not in self._plans:
            self._plans[case] = split(isc.load(case)).best
            self._plans[case].save(self.folder / f"{case}.json")
        user.uploads(self.folder / f"{case}.json")
        expect(user.status).to_contain_text("Read the plan")
        user.sees(self._plans[case])
        user.presses("Let go")  # a search, for the views that show one
        expect(user.status).to_contain_text("Plan from")
        user.sees(self._plans[case])
        user.opens("Island map", 1)

    def close(self):
        self._address = self._user = None
        with self.server:
            self.browser.close()
