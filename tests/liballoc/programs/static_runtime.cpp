// Linked with -static-libstdc++, which brings only the parts of the runtime that are named.
#include <cstring>
#include <exception>
#include <new>

#ifndef CAUGHT
#define CAUGHT std::bad_alloc
#endif

int main()
{
    try {
        volatile std::size_t size = std::size_t{1} << 60;
        char *volatile block = new char[size];
        delete[] block;
    } catch (const CAUGHT &error) {
        return std::strcmp(error.what(), "std::bad_alloc") != 0;
    }
    return 1;
}
