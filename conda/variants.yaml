# A build for the oldest Python serves the later ones too.
python: ["3.11"]

# What stdlib("c") stands for. A feedstock gets these from conda-forge's own settings.
c_stdlib:
  - if: linux
    then: sysroot
  - if: osx
    then: macosx_deployment_target
  - if: win
    then: vs
c_stdlib_version:
  - if: linux
    then: "2.17"
  - if: osx
    then: "11.0"
