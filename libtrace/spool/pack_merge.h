/* Merges the lanes of one spool file into one image, in the order of their stamps. Stamps that are
 * equal or nearly so may be in the wrong order; there the addresses decide. */
#pragma once

#include "libtrace/format/writer.h"
#include "libtrace/spool/reader.h"

/* `tick` is called now and then. The image stays the caller's. */
bool pack_merge(struct spool_reader *reader, struct image_writer *image,
                void (*tick)(void *context), void *context, struct error *error);
