#include "libtrace/follow/marks.h"

#include "support/memory.h"

#include <stdlib.h>

struct mark *marks_add_lane(struct marks *marks, size_t lane)
{
    marks->lanes = xgrow(marks->lanes, &marks->lane_capacity, lane + 1, sizeof(struct mark *));
    return marks->lanes[lane] = xcalloc(WHOLE_LANE + 1, sizeof(struct mark));
}

void marks_free(struct marks *marks)
{
    for (size_t i = 0; i < marks->lane_capacity; i++)
        free(marks->lanes[i]);
    free(marks->lanes);
    *marks = (struct marks){0};
}
