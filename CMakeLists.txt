cmake_minimum_required(VERSION 3.26)
project(sparsecode LANGUAGES CXX)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(Threads REQUIRED)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(native ${CMAKE_CURRENT_SOURCE_DIR}/solver/sparsecode/native)

# scikit-build-core asks for the stable ABI, unless this Python has none.
if(SKBUILD_SABI_VERSION)
  set(stable_abi USE_SABI ${SKBUILD_SABI_VERSION})
endif()

# One extension module for an instruction set; the other arguments are its compiler flags.
function(add_kernel target)
  set(module _${target})
  add_custom_command(
    OUTPUT ${module}.cpp
    DEPENDS ${native}/binding.pyx
    COMMAND Python::Interpreter -m cython --cplus --module-name sparsecode.native.${module}
            ${native}/binding.pyx -o ${module}.cpp
    VERBATIM)
  python_add_library(${module} MODULE WITH_SOABI ${stable_abi} ${module}.cpp
                     ${native}/kernel/kernel.cpp ${native}/kernel/learning.cpp)
  target_include_directories(${module} PRIVATE ${native}/kernel)
  target_link_libraries(${module} PRIVATE Threads::Threads)
  # The compiler may not fuse a multiply and an add on its own: that would change the rounding
  # between two copies of one loop.
  target_compile_options(${module} PRIVATE -ffp-contract=off -fno-math-errno ${ARGN})
  install(TARGETS ${module} DESTINATION sparsecode/native)
endfunction()

add_kernel(baseline)
# A Mac may build for another processor than its own, or for two, which then get the baseline alone.
set(processor ${CMAKE_SYSTEM_PROCESSOR})
if(APPLE AND CMAKE_OSX_ARCHITECTURES)
  set(processor ${CMAKE_OSX_ARCHITECTURES})
endif()
if(processor MATCHES "^(x86_64|AMD64|amd64)$")
  add_kernel(avx2 -mavx2 -mfma)
  add_kernel(avx512 -mfma -mavx512f -mavx512bw -mavx512dq -mavx512vl -mavx512vnni)
endif()
