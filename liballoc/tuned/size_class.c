#include "liballoc/tuned/size_class.h"

#define TWO(of, n) of(n), of((n) + 1)
#define EIGHT(of, n) TWO(of, n), TWO(of, (n) + 2), TWO(of, (n) + 4), TWO(of, (n) + 6)
#define THIRTY_TWO(of, n) EIGHT(of, n), EIGHT(of, (n) + 8), EIGHT(of, (n) + 16), EIGHT(of, (n) + 24)

/* From the first size past the slabs on, a block has a header of one step. */
#define OF_STEP(step) (MAX((step) + ((step)*SIZE_STEP > SLAB_SIZE_MAX) + 1, 2) / 2)

const uint8_t class_of_step[] = {THIRTY_TWO(OF_STEP, 0), THIRTY_TWO(OF_STEP, 32),
                                 THIRTY_TWO(OF_STEP, 64), THIRTY_TWO(OF_STEP, 96),
                                 TWO(OF_STEP, 128)};

#define OF_UNITS(units) ((units) - ((units) > 0 && (units) <= SLAB_CLASSES))

#define RANGE(range)                                                                               \
    [CLASS_UNITS(EXACT_CLASSES + (range)) + 1 ... CLASS_UNITS(EXACT_CLASSES + (range) + 1)] =      \
        (EXACT_CLASSES + (range) + 1)

const uint8_t class_of_units[] = {THIRTY_TWO(OF_UNITS, 0), THIRTY_TWO(OF_UNITS, 32),
                                  TWO(OF_UNITS, 64), THIRTY_TWO(RANGE, 0)};
