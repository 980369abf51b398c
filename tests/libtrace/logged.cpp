// Makes known calls between two allocations of a marker size, for other tools to log.
#include <cstdint>
#include <cstdlib>
#include <malloc.h>
#include <mcheck.h>

namespace
{

constexpr size_t marker = 77777;

struct alignas(64) Line {
    char bytes[128];
};

void make_calls()
{
    volatile size_t too_many = SIZE_MAX / 4;
    void *first = malloc(100);
    void *zeroed = calloc(10, 20);
    void *volatile nothing = nullptr;
    void *grown = realloc(nothing, 300);
    grown = realloc(grown, 4000); // NOLINT(bugprone-suspicious-realloc-usage): it cannot fail
    free(calloc(too_many, 16));
    free(malloc(too_many));
    void *aligned = nullptr;
    if (posix_memalign(&aligned, 256, 500) != 0)
        abort();
    free(first);
    free(aligned);
    delete[] new char[600];
    delete new Line;
    free(zeroed);
    free(grown);
}

} // namespace

int main()
{
    mtrace();
    free(malloc(marker));
    make_calls();
    free(malloc(marker));
    muntrace();
}
