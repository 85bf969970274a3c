<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name="Every statement">
    <annotation>
      <kompart:notes xmlns:kompart="urn:kompart:annotation:1">
        <kompart:placeholder value="population"/>
        <kompart:statement value="time day"/>
        <kompart:statement value="infected E_child, E_15_, I_child, I_15_"/>
        <kompart:statement value="transmission infection_S_child, infection_S_15_"/>
        <kompart:statement value="disease_free S_child = N0_child, S_15_ = N0_15_, R_child = 0, R_15_ = 0"/>
        <kompart:statement value="scenario mild: beta = beta / 2, I_child = 1, I_15_ = I_15_"/>
      </kompart:notes>
    </annotation>
    <listOfCompartments>
      <compartment id="population" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S_child" name="susceptible (child)" compartment="population" initialAmount="400" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="S_15_" name="susceptible (&quot;15+&quot;)" compartment="population" initialAmount="590" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="E_child" compartment="population" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="E_15_" compartment="population" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="I_child" compartment="population" initialAmount="10" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="I_15_" compartment="population" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="R_child" compartment="population" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="R_15_" compartment="population" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="W" compartment="population" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Cases" compartment="population" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Stock_1" compartment="population" initialAmount="10" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Stock_2" compartment="population" initialAmount="20" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Used" compartment="population" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" name="transmission rate" value="0.05" constant="false">
        <annotation>
          <kompart:notes xmlns:kompart="urn:kompart:annotation:1">
            <kompart:range value="0..2"/>
          </kompart:notes>
        </annotation>
      </parameter>
      <parameter id="D" value="1" constant="true"/>
      <parameter id="gamma" value="0.142857142857143" constant="true"/>
      <parameter id="sigma" value="0.25" constant="false"/>
      <parameter id="mu" value="0.0142857142857143" constant="true"/>
      <parameter id="xi" value="0.01" constant="true"/>
      <parameter id="p" value="0.1" constant="true"/>
      <parameter id="C_child_child" value="9" constant="true"/>
      <parameter id="C_child_15_" value="4" constant="true"/>
      <parameter id="C_15_child" value="2" constant="true"/>
      <parameter id="C_15_15_" value="8" constant="true"/>
      <parameter id="m_1_1" value="0" constant="true"/>
      <parameter id="m_1_2" value="0.01" constant="true"/>
      <parameter id="m_2_1" value="0.01" constant="true"/>
      <parameter id="m_2_2" value="0" constant="true"/>
      <parameter id="N_child" name="population (child)" constant="false"/>
      <parameter id="N_15_" name="population (&quot;15+&quot;)" constant="false"/>
      <parameter id="lambda_child" constant="false"/>
      <parameter id="lambda_15_" constant="false"/>
      <parameter id="N0_child" value="400" constant="true"/>
      <parameter id="N0_15_" value="600" constant="true"/>
      <parameter id="infection_child" name="by contact (child)" constant="false"/>
      <parameter id="infection_15_" name="by contact (&quot;15+&quot;)" constant="false"/>
      <parameter id="next_event" constant="false"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="Stock_2">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times/>
            <cn type="integer"> 10 </cn>
            <cn type="integer"> 2 </cn>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="gamma">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide/>
            <cn type="integer"> 1 </cn>
            <apply>
              <times/>
              <ci> D </ci>
              <cn type="integer"> 7 </cn>
            </apply>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="mu">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide/>
            <cn type="integer"> 1 </cn>
            <cn type="integer"> 70 </cn>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="xi">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <power/>
            <cn type="integer"> 10 </cn>
            <apply>
              <minus/>
              <cn type="integer"> 2 </cn>
            </apply>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="next_event">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <cn> 1.5 </cn>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="N_child">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus/>
            <ci> S_child </ci>
            <ci> E_child </ci>
            <ci> I_child </ci>
            <ci> R_child </ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="N_15_">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus/>
            <ci> S_15_ </ci>
            <ci> E_15_ </ci>
            <ci> I_15_ </ci>
            <ci> R_15_ </ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="lambda_child">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times/>
            <ci> beta </ci>
            <apply>
              <plus/>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> C_child_child </ci>
                  <ci> I_child </ci>
                </apply>
                <ci> N_child </ci>
              </apply>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> C_child_15_ </ci>
                  <ci> I_15_ </ci>
                </apply>
                <ci> N_15_ </ci>
              </apply>
            </apply>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="lambda_15_">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times/>
            <ci> beta </ci>
            <apply>
              <plus/>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> C_15_child </ci>
                  <ci> I_child </ci>
                </apply>
                <ci> N_child </ci>
              </apply>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> C_15_15_ </ci>
                  <ci> I_15_ </ci>
                </apply>
                <ci> N_15_ </ci>
              </apply>
            </apply>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="infection_child">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times/>
            <ci> lambda_child </ci>
            <ci> S_child </ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="infection_15_">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times/>
            <ci> lambda_15_ </ci>
            <ci> S_15_ </ci>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="birth" reversible="false">
        <listOfProducts>
          <speciesReference species="S_child" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="S_15_"/>
          <modifierSpeciesReference species="E_child"/>
          <modifierSpeciesReference species="E_15_"/>
          <modifierSpeciesReference species="I_child"/>
          <modifierSpeciesReference species="I_15_"/>
          <modifierSpeciesReference species="R_child"/>
          <modifierSpeciesReference species="R_15_"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> mu </ci>
              <apply>
                <divide/>
                <cn type="integer"> 4 </cn>
                <cn type="integer"> 1461 </cn>
              </apply>
              <apply>
                <plus/>
                <ci> N_child </ci>
                <ci> N_15_ </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="infection_S_child" reversible="false">
        <listOfReactants>
          <speciesReference species="S_child" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="E_child" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="S_15_"/>
          <modifierSpeciesReference species="E_15_"/>
          <modifierSpeciesReference species="I_child"/>
          <modifierSpeciesReference species="I_15_"/>
          <modifierSpeciesReference species="R_child"/>
          <modifierSpeciesReference species="R_15_"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> lambda_child </ci>
              <ci> S_child </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="infection_S_15_" reversible="false">
        <listOfReactants>
          <speciesReference species="S_15_" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="E_15_" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="S_child"/>
          <modifierSpeciesReference species="E_child"/>
          <modifierSpeciesReference species="I_child"/>
          <modifierSpeciesReference species="I_15_"/>
          <modifierSpeciesReference species="R_child"/>
          <modifierSpeciesReference species="R_15_"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> lambda_15_ </ci>
              <ci> S_15_ </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="E_child_to_I_child" reversible="false">
        <listOfReactants>
          <speciesReference species="E_child" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I_child" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> sigma </ci>
              <ci> E_child </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="E_15__to_I_15_" reversible="false">
        <listOfReactants>
          <speciesReference species="E_15_" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I_15_" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> sigma </ci>
              <ci> E_15_ </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="I_child_to_R_child" reversible="false">
        <listOfReactants>
          <speciesReference species="I_child" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R_child" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> gamma </ci>
              <ci> I_child </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="I_15__to_R_15_" reversible="false">
        <listOfReactants>
          <speciesReference species="I_15_" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R_15_" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> gamma </ci>
              <ci> I_15_ </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="ageing" reversible="false">
        <listOfReactants>
          <speciesReference species="R_child" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R_15_" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <cn> 0.001 </cn>
              <ci> R_child </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_S_child" reversible="false">
        <listOfReactants>
          <speciesReference species="S_child" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> mu </ci>
              <apply>
                <divide/>
                <cn type="integer"> 4 </cn>
                <cn type="integer"> 1461 </cn>
              </apply>
              <ci> S_child </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_S_15_" reversible="false">
        <listOfReactants>
          <speciesReference species="S_15_" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> mu </ci>
              <apply>
                <divide/>
                <cn type="integer"> 4 </cn>
                <cn type="integer"> 1461 </cn>
              </apply>
              <ci> S_15_ </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_E_child" reversible="false">
        <listOfReactants>
          <speciesReference species="E_child" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> mu </ci>
              <apply>
                <divide/>
                <cn type="integer"> 4 </cn>
                <cn type="integer"> 1461 </cn>
              </apply>
              <ci> E_child </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_E_15_" reversible="false">
        <listOfReactants>
          <speciesReference species="E_15_" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> mu </ci>
              <apply>
                <divide/>
                <cn type="integer"> 4 </cn>
                <cn type="integer"> 1461 </cn>
              </apply>
              <ci> E_15_ </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_I_child" reversible="false">
        <listOfReactants>
          <speciesReference species="I_child" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> mu </ci>
              <apply>
                <divide/>
                <cn type="integer"> 4 </cn>
                <cn type="integer"> 1461 </cn>
              </apply>
              <ci> I_child </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_I_15_" reversible="false">
        <listOfReactants>
          <speciesReference species="I_15_" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> mu </ci>
              <apply>
                <divide/>
                <cn type="integer"> 4 </cn>
                <cn type="integer"> 1461 </cn>
              </apply>
              <ci> I_15_ </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_R_child" reversible="false">
        <listOfReactants>
          <speciesReference species="R_child" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> mu </ci>
              <apply>
                <divide/>
                <cn type="integer"> 4 </cn>
                <cn type="integer"> 1461 </cn>
              </apply>
              <ci> R_child </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_R_15_" reversible="false">
        <listOfReactants>
          <speciesReference species="R_15_" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> mu </ci>
              <apply>
                <divide/>
                <cn type="integer"> 4 </cn>
                <cn type="integer"> 1461 </cn>
              </apply>
              <ci> R_15_ </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Stock_1_to_Stock_2" reversible="false">
        <listOfReactants>
          <speciesReference species="Stock_1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Stock_2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> m_1_2 </ci>
              <ci> Stock_1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Stock_2_to_Stock_1" reversible="false">
        <listOfReactants>
          <speciesReference species="Stock_2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Stock_1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> m_2_1 </ci>
              <ci> Stock_2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="Stock_1_Stock_2_to_Used" reversible="false">
        <listOfReactants>
          <speciesReference species="Stock_1" stoichiometry="1" constant="true"/>
          <speciesReference species="Stock_2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Used" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <piecewise>
                <piece>
                  <cn> 0.001 </cn>
                  <apply>
                    <lt/>
                    <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> t </csymbol>
                    <cn type="integer"> 0 </cn>
                  </apply>
                </piece>
                <piece>
                  <apply>
                    <plus/>
                    <cn> 0.001 </cn>
                    <apply>
                      <times/>
                      <cn> 0.0001 </cn>
                      <apply>
                        <plus/>
                        <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> t </csymbol>
                        <apply>
                          <minus/>
                          <cn type="integer"> 0 </cn>
                        </apply>
                      </apply>
                    </apply>
                  </apply>
                  <apply>
                    <lt/>
                    <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> t </csymbol>
                    <cn type="integer"> 10 </cn>
                  </apply>
                </piece>
                <otherwise>
                  <cn> 0.002 </cn>
                </otherwise>
              </piecewise>
              <ci> Stock_1 </ci>
              <ci> Stock_2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="outside_to_W" reversible="false">
        <listOfProducts>
          <speciesReference species="W" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="I_child"/>
          <modifierSpeciesReference species="I_15_"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> xi </ci>
              <apply>
                <plus/>
                <ci> I_child </ci>
                <ci> I_15_ </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="outside_to_Cases" reversible="false">
        <listOfProducts>
          <speciesReference species="Cases" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="S_child"/>
          <modifierSpeciesReference species="S_15_"/>
          <modifierSpeciesReference species="E_child"/>
          <modifierSpeciesReference species="E_15_"/>
          <modifierSpeciesReference species="I_child"/>
          <modifierSpeciesReference species="I_15_"/>
          <modifierSpeciesReference species="R_child"/>
          <modifierSpeciesReference species="R_15_"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <plus/>
              <ci> infection_child </ci>
              <ci> infection_15_ </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="W_to_outside" reversible="false">
        <listOfReactants>
          <speciesReference species="W" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci> W </ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="W_to_outside_2" reversible="false">
        <listOfReactants>
          <speciesReference species="W" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> W </ci>
              <cn> 0.2 </cn>
              <apply>
                <cos/>
                <apply>
                  <divide/>
                  <apply>
                    <times/>
                    <cn type="integer"> 2 </cn>
                    <pi/>
                    <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> t </csymbol>
                  </apply>
                  <cn type="integer"> 365 </cn>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq/>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> t </csymbol>
              <cn type="integer"> 5 </cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer"> 5 </cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="beta">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <times/>
                <cn> 0.8 </cn>
                <ci> beta </ci>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="W">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> W </ci>
                <cn type="integer"> 1 </cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq/>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> t </csymbol>
              <cn> 7.5 </cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer"> 4 </cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="S_child">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> S_child </ci>
                <apply>
                  <minus/>
                  <apply>
                    <times/>
                    <ci> p </ci>
                    <ci> S_child </ci>
                  </apply>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="R_child">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> R_child </ci>
                <apply>
                  <times/>
                  <ci> p </ci>
                  <ci> S_child </ci>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="S_15_">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> S_15_ </ci>
                <apply>
                  <minus/>
                  <apply>
                    <times/>
                    <ci> p </ci>
                    <ci> S_15_ </ci>
                  </apply>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="R_15_">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> R_15_ </ci>
                <apply>
                  <times/>
                  <ci> p </ci>
                  <ci> S_15_ </ci>
                </apply>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq/>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> t </csymbol>
              <cn> 12.5 </cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer"> 3 </cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="S_child">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> S_child </ci>
                <apply>
                  <minus/>
                  <apply>
                    <times/>
                    <ci> p </ci>
                    <ci> S_child </ci>
                  </apply>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="R_child">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> R_child </ci>
                <apply>
                  <times/>
                  <ci> p </ci>
                  <ci> S_child </ci>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="S_15_">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> S_15_ </ci>
                <apply>
                  <minus/>
                  <apply>
                    <times/>
                    <ci> p </ci>
                    <ci> S_15_ </ci>
                  </apply>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="R_15_">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> R_15_ </ci>
                <apply>
                  <times/>
                  <ci> p </ci>
                  <ci> S_15_ </ci>
                </apply>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <and/>
              <apply>
                <geq/>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> t </csymbol>
                <ci> next_event </ci>
              </apply>
              <apply>
                <leq/>
                <ci> next_event </ci>
                <cn type="integer"> 14 </cn>
              </apply>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer"> 2 </cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="S_child">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> S_child </ci>
                <apply>
                  <minus/>
                  <apply>
                    <times/>
                    <cn> 0.01 </cn>
                    <ci> S_child </ci>
                  </apply>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="R_child">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> R_child </ci>
                <apply>
                  <times/>
                  <cn> 0.01 </cn>
                  <ci> S_child </ci>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="S_15_">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> S_15_ </ci>
                <apply>
                  <minus/>
                  <apply>
                    <times/>
                    <cn> 0.01 </cn>
                    <ci> S_15_ </ci>
                  </apply>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="R_15_">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> R_15_ </ci>
                <apply>
                  <times/>
                  <cn> 0.01 </cn>
                  <ci> S_15_ </ci>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="next_event">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> next_event </ci>
                <cn type="integer"> 4 </cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event useValuesFromTriggerTime="false">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <and/>
              <apply>
                <gt/>
                <apply>
                  <plus/>
                  <ci> I_child </ci>
                  <ci> I_15_ </ci>
                </apply>
                <cn type="integer"> 12 </cn>
              </apply>
              <apply>
                <not/>
                <apply>
                  <lt/>
                  <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> t </csymbol>
                  <cn type="integer"> 1 </cn>
                </apply>
              </apply>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer"> 1 </cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="sigma">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn> 0.2 </cn>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
