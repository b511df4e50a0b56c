from cdm_smc.cli import main

if __name__ == "__main__":
    main(prog_name="cdm-smc")
