"""From the options to a method."""

from ..errors import FDBTError
from ..files import export_kind
from ..files.simulators import NASTRAN
from ..transforms.infinity import reaches_infinity
from .context import Context

# The methods that each option makes sense for.
APPLIES_TO = {
    "omega": ["sf"],
    "epsilon": ["sf"],
    "rho": ["spa"],
    "rtol": ["auto"],
    "pointwise": ["auto"],
    "exact_dc": ["auto"],
    "exact_feedthrough": ["auto"],
    "keep_structure": ["auto"],
    "keep_ports": ["auto"],
    "fields": ["auto"],
    "prove": ["auto"],
    "complex": ["interval", "limited", "modified-limited"],
    "match_edges": ["interval"],
    "no_fallback": ["interval"],
    "input_weight": ["weighted"],
    "output_weight": ["weighted"],
}


def chosen_method(context: Context) -> str:
    """The method that the options ask for; an error if they contradict each other."""
    options = context.options
    single = options.omega is not None or options.epsilon is not None
    is_automatic = options.rtol is not None or options.pointwise or options.exact_dc
    is_automatic = is_automatic or options.keep_structure or options.keep_ports
    is_automatic = is_automatic or options.fields or len(context.bands) > 1
    is_automatic = is_automatic or options.exact_feedthrough or options.prove
    is_automatic = is_automatic or reaches_infinity(context.bands)
    if options.rise_time is not None:
        raise FDBTError("--rise-time is for a step response; give its times with --times T1 T2")
    if options.output and export_kind(options.output) in ("SPICE", "CSV", *NASTRAN):
        is_automatic = is_automatic or not (
            options.complex or options.match_edges or options.no_fallback
        )
    method = options.method or ("sf" if single else "auto" if is_automatic else "interval")
    for name, methods in APPLIES_TO.items():
        value = getattr(options, name)
        if value is not None and value is not False and method not in methods:
            raise FDBTError(
                f"--{name.replace('_', '-')} does not apply to the method {method}; it is for "
                f"--method {', '.join(methods)}"
            )
    if len(context.bands) > 1 and method != "auto":
        raise FDBTError(f"the method {method} takes one --band; --method auto takes several")
    if options.keep_ports and options.keep_structure is False:
        raise FDBTError("--keep-ports implies --keep-structure; leave out --no-keep-structure")
    if options.order is None and options.tol is None and options.rtol is None:
        raise FDBTError("say how far to reduce, with --order, --tol or --rtol")
    needs_band = method in ("auto", "interval", "limited", "modified-limited") or (
        options.verify and method != "sf"
    )
    is_touchstone = options.output and export_kind(options.output) == "Touchstone"
    if reaches_infinity(context.bands) and (method != "auto" or is_touchstone):
        raise FDBTError(
            f"{'Touchstone' if is_touchstone else f'the method {method}'} needs a finite band"
        )
    needs_band = needs_band or is_touchstone
    if options.band is None and (needs_band or (options.plot and method != "sf")):
        raise FDBTError(
            "give the band with --band W1 W2, one frequency with --omega W, or --times T1 T2"
        )
    return method
