"""The pipeline from a network to a result: read, run the stages, price and settle."""

from __future__ import annotations

from dataclasses import replace

import linopy
import pypsa

from pypsa_lmpu.adapters.network.components.commitment import committables
from pypsa_lmpu.adapters.network.tables import Source, private_copy
from pypsa_lmpu.adapters.solved.review import Review
from pypsa_lmpu.adapters.solved.solution import noise_level
from pypsa_lmpu.adapters.solved.stored import read_solution
from pypsa_lmpu.adapters.writing.extension import as_extension
from pypsa_lmpu.adapters.writing.results import store_as_study
from pypsa_lmpu.design.options import RollingOptions, StoredOptions
from pypsa_lmpu.market.method import STORED
from pypsa_lmpu.model.outcome import Dispatch
from pypsa_lmpu.result import events
from pypsa_lmpu.run.reading import read_run, read_whole_period, select_rows
from pypsa_lmpu.run.result import Result
from pypsa_lmpu.run.settling import Settling
from pypsa_lmpu.run.size import check_memory, explaining_lack_of_memory
from pypsa_lmpu.solve.accuracy import exact_options
from pypsa_lmpu.solve.first_window import first_window
from pypsa_lmpu.stages import STAGES
from pypsa_lmpu.stages.real_time import RealTime
from pypsa_lmpu.stages.sequence import Sequence
from pypsa_lmpu.stages.stage import Sale, Setup
from pypsa_lmpu.stages.whole_period import WholePeriodCommitment
from pypsa_lmpu.util.errors import InputError, Interrupted, SolveError, noting_warnings
from pypsa_lmpu.util.stopping import sigterm_as_interrupt


def roll(n: pypsa.Network, options: RollingOptions) -> Result:
    """Run a network through its stages, and settle what they sold."""
    has_day_ahead = options.day_ahead is not None
    explaining = explaining_lack_of_memory(
        day_ahead=has_day_ahead,
        commitment=options.commits_whole_period,
        outages=options.outages.branch_outages is not None,
    )
    with noting_warnings() as notes, sigterm_as_interrupt(), explaining:
        source, count = select_rows(n, options.scope, options.leads)
        rules, products = len(options.pricing.rules), len(options.reserves)
        check_memory(source, count, rules, products, has_day_ahead)
        source, setup, review = _set_up(n, source, count, options)
        settling = Settling(source, setup.market, options, notes, review)
        try:
            _run_stages(setup, settling)
            return settling.result()
        except (SolveError, KeyboardInterrupt) as stop:
            error = stop if isinstance(stop, SolveError) else Interrupted("The run was stopped.")
            if finished := settling.finished:
                error.result = settling.salvage(count)
                error.add_note(f"The exception's .result holds {finished:,} finished intervals.")
            raise error.with_traceback(stop.__traceback__) from None


def create_model(n: pypsa.Network, options: RollingOptions) -> linopy.Model:
    """Run the stages that come before real time's first window, and return that window."""
    source, count = select_rows(n, options.scope, options.leads)
    source, setup, _ = _set_up(n, source, count, options)
    sequence = Sequence(setup, [stage for stage in STAGES if stage is not RealTime])
    sequence.run(first_only=True)
    outcome = sequence.outcome
    events.warn_of_time_limit(outcome.cut_short, "<<time_limit>>")
    with_pypsa_names = as_extension(options.extra_functionality or (lambda *_: None), source)
    settings = replace(setup.settings, forecast=outcome.forecast, extension=with_pypsa_names)
    return first_window(outcome.market, settings)


def price_stored(n: pypsa.Network, options: StoredOptions) -> Result:
    """Settle a solved network's own dispatch."""
    tolerance = options.pricing.tolerance
    with noting_warnings() as notes:
        source, count = select_rows(n, options.scope, leads=0)
        check_memory(source, count, len(options.pricing.rules))
        tolerance = noise_level(source) if tolerance is None else tolerance
        options = replace(options, pricing=replace(options.pricing, tolerance=tolerance))
        study, solution = read_solution(source, options.reading, tolerance)
        settling = Settling(source, study.market, options, notes, Review(n, study))
        dispatch = Dispatch.empty(study.market, count).with_arrays(solution)
        settling.take([Sale(STORED, study.market, dispatch)])
        return settling.result()


def _run_stages(setup: Setup, settling: Settling) -> None:
    """Run the stages, and hand over what they sold, even if they are stopped."""
    sequence = Sequence(setup, STAGES)

    def hand_over() -> None:
        outcome = sequence.outcome
        events.warn_of_time_limit(outcome.cut_short, "<<time_limit>>")
        settling.take(sequence.sales(), replace(setup.settings, forecast=outcome.forecast))

    try:
        sequence.run()
    except (SolveError, KeyboardInterrupt):
        hand_over()
        raise
    hand_over()


def _set_up(
    n: pypsa.Network, source: Source, count: int, options: RollingOptions
) -> tuple[Source, Setup, Review | None]:
    was_solved, solver_options = source.is_solved, exact_options(options.settings.solver_options)
    options = replace(options, settings=replace(options.settings, solver_options=solver_options))
    if options.commitment is not None and not committables(source):
        raise InputError("<<commitment>> was given, but no unit is committable. Leave it out.")
    if options.commits_whole_period:
        source = _with_solved_commitment(source, count, options)
    return read_run(n, source, count, options, was_solved)


def _with_solved_commitment(source: Source, count: int, options: RollingOptions) -> Source:
    """Commit the whole period as one window, and store the outcome as the network's study."""
    period, market = read_whole_period(source, count, options)
    sequence = Sequence(Setup(market, len(period), options.settings), [WholePeriodCommitment])
    sequence.run()
    events.warn_of_time_limit(sequence.outcome.cut_short, "time_limit in <<solver_options>>")
    (study,) = sequence.sales()
    plan = study.dispatch
    store_as_study(period, study.market, plan.level, plan.energy, plan.flow, plan.shortage)
    return Source(private_copy(source.n), source.rows, source.period)
