/* The environment variables through which the tracer is set up. */
#pragma once

#define ENV_OUTPUT "HEAPREPLAY_OUTPUT"
#define ENV_STACKS "HEAPREPLAY_STACKS"
#define ENV_MAX_SIZE "HEAPREPLAY_MAX_SIZE"
#define ENV_DELAY "HEAPREPLAY_DELAY"
#define ENV_DURATION "HEAPREPLAY_DURATION"
#define ENV_CLOCK "HEAPREPLAY_CLOCK"
#define ENV_RESIDENCY "HEAPREPLAY_RESIDENCY"
#define ENV_SAFE_FILTERS "HEAPREPLAY_SAFE_FILTERS"

/* Set by the recorder alone: when it started the program, in nanoseconds of the monotonic clock. */
#define ENV_LAUNCHED "HEAPREPLAY_LAUNCHED"
/* Likewise: where other users' folders go, if they cannot reach the spool's own. */
#define ENV_GUESTS "HEAPREPLAY_GUESTS"

#define TRACER_LIBRARY "libheapreplay-tracer.so"
#define MOST_STACK_EVERY 1000000000
