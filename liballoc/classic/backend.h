/* The classic designs as the surface's backend. */
#pragma once

#include "liballoc/surface/contract.h"

void *backend_malloc(size_t size);
void backend_free(void *block);

#define backend_try_malloc(size) NULL
