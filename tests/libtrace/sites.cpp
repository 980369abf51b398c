// Four allocation sites, each the top one by a different measure.
#include <cstdlib>

namespace shop
{

void *volatile kept;

__attribute__((always_inline)) inline void *inlined(size_t size)
{
    return malloc(size); // inlined
}

__attribute__((noinline)) void most_calls(int count)
{
    for (int i = 0; i < count; i++)
        free(inlined(8)); // most_calls
}

__attribute__((noinline)) void most_bytes()
{
    for (int i = 0; i < 100; i++)
        delete[] new char[500000]; // most_bytes
}

__attribute__((noinline)) void at_the_peak()
{
    free(malloc(3000000)); // at_the_peak
}

__attribute__((noinline)) void leaked()
{
    kept = malloc(200000); // leaked
}

} // namespace shop

int main(int argc, char ** /*argv*/)
{
    shop::most_calls(15000 * argc);
    shop::most_calls(5000 * argc);
    shop::most_bytes();
    shop::at_the_peak();
    shop::leaked();
}
