from solve.interior import solve_interior


def solve_generating(sdp, tolerance, centred, start=None):
    return solve_interior(sdp, tolerance, centred)
