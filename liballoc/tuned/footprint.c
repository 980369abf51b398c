#include "liballoc/tuned/footprint.h"

struct footprint footprint;
